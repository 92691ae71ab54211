"""The workstation's care of a site, through its broker: `pull`, `deploy` and `round`."""
