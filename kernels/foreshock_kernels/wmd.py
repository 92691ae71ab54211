"""The sliding weighted Mahalanobis distance (Zhao and Pan, equation 16 and Algorithm 2).

    WMD = sqrt(d' W S^-1 W d),  d = mean of the last A rows - mean of the A rows before

With S = L L' it is the length of M d, where M = L^-1 W is the whitening matrix.
"""

import math

import numpy as np

from foreshock_kernels.arrays import Flags, Floats
from foreshock_kernels.jit import kernel, vector_kernel

# A window's state is one matrix: these rows, then a ring of the last 2A samples.
WINDOW_REGISTERS = ("counter", "difference", "running", "block", "last_block")
_COUNTERS, DIFFERENCE, _RUNNING, _BLOCK, _LAST_BLOCK, _RING = range(len(WINDOW_REGISTERS) + 1)


@kernel
def recent_sample(state: Floats, sensor: int, back: int) -> float:
    """One sensor's sample from so many rows before the last, and fewer than 2A."""
    return float(state[_RING + (int(state[_COUNTERS, 0]) - 1 - back) % (state.shape[0] - _RING), sensor])


@kernel
def slide(state: Floats, sample: Floats) -> bool:
    """Take a finite sample, leave d in `state[DIFFERENCE]`, and say whether 2A samples have been seen.

    The running sum is replaced every A samples by one added up afresh, so rounding never builds up.
    """
    window = (state.shape[0] - _RING) // 2
    counter = int(state[_COUNTERS, 0])
    position = counter - 2 * window if counter >= 2 * window else counter
    oldest = state[_RING + position]
    middle = state[_RING + (position + window if position < window else position - window)]
    running, block = state[_RUNNING], state[_BLOCK]
    for j in range(sample.size):
        running[j] += (sample[j] - middle[j]) - (middle[j] - oldest[j])
    for j in range(sample.size):
        oldest[j] = sample[j]
        block[j] += sample[j]
    if position + 1 == window or position + 1 == 2 * window:
        for j in range(sample.size):
            running[j] = block[j] - state[_LAST_BLOCK, j]
            state[_LAST_BLOCK, j] = block[j]
            block[j] = 0.0
    per_row = 1.0 / window
    for j in range(sample.size):
        state[DIFFERENCE, j] = running[j] * per_row
    # Counts 0 to 2A - 1 while filling, and from then on goes round 2A to 4A - 1.
    state[_COUNTERS, 0] = counter + 1 if counter + 1 < 4 * window else 2 * window
    return bool(counter + 1 >= 2 * window)


@vector_kernel
def distance(whitening: Floats, difference: Floats) -> float:
    """WMD = |M d| (equation 15). M is lower triangular, and four of its rows share each pass over d."""
    total, odd_rows = 0.0, difference.size % 4
    for i in range(odd_rows):
        whitened = 0.0
        for j in range(i + 1):
            whitened += whitening[i, j] * difference[j]
        total += whitened * whitened
    for i in range(odd_rows, difference.size, 4):
        m0, m1, m2, m3 = whitening[i], whitening[i + 1], whitening[i + 2], whitening[i + 3]
        w0 = w1 = w2 = w3 = 0.0
        for j in range(i + 4):
            w0 += m0[j] * difference[j]
            w1 += m1[j] * difference[j]
            w2 += m2[j] * difference[j]
            w3 += m3[j] * difference[j]
        total += w0 * w0 + w1 * w1 + w2 * w2 + w3 * w3
    return math.sqrt(total)


@kernel
def whiten(covariance: Floats, weights: Floats, present: Flags, out: Floats) -> None:
    """Write M for the present sensors alone, which is the marginal distance over them.

    Setting an absent sensor's difference to zero instead would look like a broken correlation.
    Written out because numba's own Cholesky needs SciPy, which the edge install lacks.
    """
    size = weights.size
    for i in range(size):  # L, by Cholesky's method
        for j in range(size):
            out[i, j] = 0.0
            if j <= i and present[i] and present[j]:
                rest = covariance[i, j]
                for k in range(j):
                    rest -= out[i, k] * out[j, k]
                out[i, j] = math.sqrt(rest) if i == j else rest / out[j, j]
    for i in range(size):  # its inverse, by forward substitution
        if present[i]:
            for j in range(i):
                total = 0.0
                for k in range(j, i):
                    total -= out[i, k] * out[k, j]
                out[i, j] = total / out[i, i]
            out[i, i] = 1.0 / out[i, i]
    for i in range(size):
        for j in range(i + 1):
            out[i, j] *= weights[j]


def whitening_matrix(weights: Floats, covariance: Floats) -> Floats:
    """M, once the arguments are checked."""
    size = len(weights)
    if size < 1 or np.shape(covariance) != (size, size):
        raise ValueError("the covariance must be square, with a row for each weight")
    whitening = np.empty((size, size))
    whiten(np.array(covariance, float), np.array(weights, float), np.ones(size, bool), whitening)
    if not np.isfinite(whitening).all():
        raise ValueError("the covariance must be positive definite")
    return whitening
