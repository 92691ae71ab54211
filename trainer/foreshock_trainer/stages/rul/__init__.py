"""Fitting and exporting the model of remaining useful life."""
