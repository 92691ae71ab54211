"""Judging the fitting on later rows, beside simple rules."""
