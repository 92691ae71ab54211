"""Fitting the statistics: their windows, sensors, weights and covariances."""
