"""The whole path on simulated machines."""
