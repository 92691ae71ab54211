"""Where a sheet keeps each tag's times and values."""
