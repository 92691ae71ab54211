"""Rows into findings and events."""
