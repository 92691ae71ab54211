"""The whole path on a simulated line."""
