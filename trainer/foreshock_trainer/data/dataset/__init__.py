"""A history on the grid, cut into cycles, blocks and splits."""
