"""Fitting the gains that bring the statistics onto one scale."""
