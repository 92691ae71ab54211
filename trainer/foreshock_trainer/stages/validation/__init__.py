"""Which samples can be used, and when the machine runs."""
