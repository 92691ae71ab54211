"""What training starts from: the history, its rows on the grid, and the settings."""
