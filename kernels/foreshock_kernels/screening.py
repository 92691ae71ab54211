"""Samples that are no measurement: sentinels, and values outside the range that the user calls valid.

A sensor's `limits` are the two ends of its valid range, then those of the range in which any value is plausible.
"""

import math

from foreshock_kernels.arrays import Floats
from foreshock_kernels.jit import kernel
from foreshock_kernels.sentinels import (
    OVERFLOW,
    SENTINEL_TOLERANCE,
    SENTINELS,
    UNSIGNED_ENDS,
    UNSIGNED_LEAP,
    UNSIGNED_REACH,
)

VALID_LOW, VALID_HIGH, PLAUSIBLE_LOW, PLAUSIBLE_HIGH = range(4)


@kernel
def is_sentinel(value: float) -> bool:
    for sentinel in SENTINELS:
        if abs(value - sentinel) <= SENTINEL_TOLERANCE * abs(sentinel):
            return True
    return abs(value) >= OVERFLOW


@kernel
def is_negative_read_as_unsigned(value: float) -> bool:
    for end in UNSIGNED_ENDS:  # noqa: SIM110 (numba compiles no generator)
        if (1.0 - UNSIGNED_REACH) * end < value < end:
            return True
    return False


@kernel
def is_invalid(limits: Floats, value: float) -> bool:
    """False for a missing value."""
    if value < limits[VALID_LOW] or value > limits[VALID_HIGH]:
        return True
    if value > limits[PLAUSIBLE_HIGH] and UNSIGNED_LEAP * limits[PLAUSIBLE_HIGH] < value:
        return is_sentinel(value) or is_negative_read_as_unsigned(value)
    return (value < limits[PLAUSIBLE_LOW] or value > limits[PLAUSIBLE_HIGH]) and is_sentinel(value)


@kernel
def any_unusable(limits: Floats, row: Floats) -> bool:
    """Whether a value is bad or invalid. `limits` has a line for each of the row's first columns, the sensors."""
    for j in range(row.size):  # noqa: SIM110 (numba compiles no generator)
        if math.isinf(row[j]) or (j < limits.shape[0] and is_invalid(limits[j], row[j])):
            return True
    return False
