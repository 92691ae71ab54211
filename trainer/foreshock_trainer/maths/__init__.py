"""Gaussian processes, change points and scores. Nothing here knows the monitor."""
