"""Samples into rows."""
