"""Times as a column gives them, before the date order and the time zone are settled."""

from dataclasses import dataclass, field

import numpy as np

from foreshock_agent.times import Clock
from foreshock_kernels.arrays import Floats, Ints

DAY = 86400.0


@dataclass(frozen=True)
class Stamps:
    """`wall` is the clock's reading in epoch seconds, NaN where unreadable in any order.

    `offsets` is that clock's lead on UTC, NaN where the cell does not say.
    `by_order` holds the reading for each date order, and is empty where the order makes no difference.
    """

    wall: Floats
    offsets: Floats
    clock: Clock = "utc"
    by_order: dict[str, Floats] = field(default_factory=dict)

    def take(self, indices: Ints) -> "Stamps":
        by_order = {order: wall[indices] for order, wall in self.by_order.items()}
        return Stamps(self.wall[indices], self.offsets[indices], self.clock, by_order)

    def later(self, seconds: Floats) -> "Stamps":
        by_order = {order: wall + seconds for order, wall in self.by_order.items()}
        return Stamps(self.wall + seconds, self.offsets, self.clock, by_order)

    def in_order(self, order: str | None) -> Floats:
        return self.by_order.get(order or "", self.wall)


def local_stamps(wall: Floats) -> Stamps:
    return Stamps(wall, np.full(len(wall), np.nan))


def absolute_stamps(times: Floats, clock: Clock = "utc") -> Stamps:
    return Stamps(times, np.zeros(len(times)), clock)
