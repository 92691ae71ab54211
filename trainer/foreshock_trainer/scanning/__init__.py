"""Passes of the kernels' `scan` over a history, which every fitter needs."""
