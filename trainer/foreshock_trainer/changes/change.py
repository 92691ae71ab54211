"""What a search returns."""

from dataclasses import dataclass, field

from foreshock_kernels.arrays import Floats


@dataclass(frozen=True)
class Change:
    """`row` is the first row after the change, from 0. `sensors` are the columns that made it, largest first.

    `derivatives` holds each column's absolute posterior derivative there, in its own units a row.
    """

    row: int
    sensors: tuple[int, ...]
    derivatives: Floats = field(compare=False)
