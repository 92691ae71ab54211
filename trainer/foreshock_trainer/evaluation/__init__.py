"""Scoring warnings and RUL on rows that were not fitted on."""
