"""Fitting the detector: sensors, regimes, windows, weights, covariances and the threshold."""
