"""The forms in which samples pass between the aligner's parts."""

import math

import msgspec
import numpy as np

from foreshock_kernels.arrays import Floats

BAD = math.inf  # the value of a sample that came, but cannot be used

# A slot is a row's number on the grid.
Sample = tuple[int, float, int, float]  # slot, time, column, value


class Samples(msgspec.Struct, gc=False):
    """One or more samples that share a time and a message.

    `values[0]` is the sample of column `first`, and the next columns follow it, with NaN for those that have none.
    """

    first: int
    values: Floats

    @classmethod
    def one(cls, column: int, value: float) -> "Samples":
        return cls(column, np.array((value,), np.float64))

    def items(self) -> list[tuple[int, float]]:
        """Each sample's column and value."""
        numbered = enumerate(self.values.tolist(), self.first)
        return [(column, value) for column, value in numbered if not math.isnan(value)]

    def has(self, column: int) -> bool:
        index = column - self.first
        return 0 <= index < len(self.values) and not math.isnan(self.values.item(index))
