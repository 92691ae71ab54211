"""What the samples themselves show: their moments, and the marks that a faulty sensor or recorder leaves."""

import numpy as np
from numpy.typing import NDArray

from foreshock_kernels.jit import long_kernel, vector_kernel

Singles = NDArray[np.float32]  # waveforms have 24 bits at most, and their FFTs take half the time of doubles


@vector_kernel
def moments(samples: Singles) -> tuple[float, float, float]:
    """The mean m, and the means of (x - m)² and (x - m)⁴. None is finite unless every sample is."""
    count = len(samples)
    total = 0.0
    for index in range(count):
        total += np.float64(samples[index])
    mean = total / count
    second = fourth = 0.0
    for index in range(count):
        square = (np.float64(samples[index]) - mean) ** 2
        second += square
        fourth += square * square
    return mean, second / count, fourth / count


@vector_kernel
def count_equal(samples: Singles, value: np.float32) -> int:
    count = 0
    for index in range(len(samples)):
        count += samples[index] == value
    return count


@long_kernel
def longest_run(samples: Singles) -> int:
    """The most samples in a row that have one value."""
    longest = run = 1
    for index in range(1, len(samples)):
        run = run + 1 if samples[index] == samples[index - 1] else 1
        longest = max(longest, run)
    return longest
