"""One fitter for each of the kernels' stages, under the kernel's name."""
