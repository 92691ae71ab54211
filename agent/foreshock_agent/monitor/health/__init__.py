"""Whether the monitor can see, kept apart from what it sees."""
