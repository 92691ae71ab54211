"""The HTML report that `train` writes into a bundle."""
