"""Fitting the alarm rule to a budget."""
