"""A bundle for each unit of a fleet, trained side by side."""
