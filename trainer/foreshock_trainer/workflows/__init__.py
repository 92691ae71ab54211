"""The whole jobs that the commands do."""
