"""Times as a column gives them, and the date order that they show. The time zone is settled later."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, format_time
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.history.table import DateOrder

DAY = 86400.0
ORDERS: dict[DateOrder, str] = {"dmy": "day", "mdy": "month", "ymd": "year"}

_CLEARLY = 2  # shuffled rows turn about as often in any order, and missing days thin any order somewhat
_FAR_DENSER = 5  # days taken for months thin the rows some 30-fold, and months for years 12-fold
_LONGEST_STEP = 31 * DAY  # no machine is watched by the year

Dated = Sequence[tuple["Stamps", Ints]]  # stamps, with their row numbers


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

    def at_offsets(self, offsets: Floats) -> "Stamps":
        """With `offsets` where the cells gave none."""
        return replace(self, offsets=np.where(np.isnan(self.offsets), offsets, self.offsets))

    def in_order(self, order: str | None) -> Floats:
        return self.by_order.get(order or "", self.wall)


def local_stamps(wall: Floats) -> Stamps:
    return Stamps(wall, np.full(len(wall), np.nan))


def absolute_stamps(times: Floats, clock: Clock = "utc") -> Stamps:
    return Stamps(times, np.zeros(len(times)), clock)


def possible_orders(source: str, dated: Dated) -> list[DateOrder]:
    """The orders in which every date of a file exists."""
    orders = [order for order in ORDERS if order != "ymd" or all(order in stamps.by_order for stamps, _ in dated)]
    misfits = {order: first_misfit(dated, order) for order in orders}
    if all(misfits.values()):
        raise InputError(
            f"{source}: the date in row {misfits['mdy']} has the day first, and the one in row "
            f"{misfits['dmy']} the month. Write all dates one way; --date-order cannot suit both."
        )
    return [order for order in orders if misfits[order] is None]


def first_misfit(dated: Dated, order: str) -> int | None:
    """The first row whose date does not exist in this order."""
    for stamps, rows in dated:
        misfits = np.flatnonzero(np.isnan(stamps.in_order(order)) & ~np.isnan(stamps.wall))
        if len(misfits):
            return int(rows[misfits[0]])
    return None


def refuse_if_ambiguous(source: str, dated: Dated, orders: Sequence[DateOrder]) -> None:
    for stamps, rows in dated:
        readings = np.array([stamps.in_order(order) for order in orders])
        for index in np.flatnonzero(np.ptp(readings, axis=0) > 0)[:1]:
            days = (str(format_time(wall, "utc"))[:10] for wall in readings[:, index])
            ways = " or ".join(f"{day} ({ORDERS[order]} first)" for day, order in zip(days, orders, strict=True))
            raise InputError(
                f"{source}, row {rows[index]}: the date could be {ways}, and the other rows do not settle it. "
                f"Give {' or '.join(f'--date-order {order}' for order in orders)}."
            )


def likeliest_orders(dated: Dated, orders: Sequence[DateOrder]) -> list[DateOrder]:
    """Those that no other beats. One beats another if it keeps the rows in order or together, and fails in neither."""
    if len(orders) == 1:
        return list(orders)
    series = {order: [stamps.in_order(order) for stamps, _ in dated] for order in orders}
    turns = {order: sum(map(_turns, own)) for order, own in series.items()}
    density = {order: _density(np.concatenate(own)) for order, own in series.items()}

    def beats(one: DateOrder, other: DateOrder) -> bool:
        clearly = _CLEARLY * turns[one] < turns[other] or density[one] > _FAR_DENSER * density[other]
        return clearly and turns[one] <= _CLEARLY * turns[other] and _CLEARLY * density[one] >= density[other]

    return [order for order in orders if not any(beats(other, order) for other in orders)] or list(orders)


def _turns(wall: Floats) -> int:
    """How often the dates run against the way in which most of them run."""
    steps = np.diff(wall[np.isfinite(wall)] // DAY)
    return int(min((steps < 0).sum(), (steps > 0).sum()))


def _density(wall: Floats) -> float:
    """The share of the period that rows at the usual interval cover."""
    steps = np.diff(np.unique(wall[np.isfinite(wall)]))
    return float(len(steps) * min(np.median(steps), _LONGEST_STEP) / steps.sum()) if len(steps) else 1.0
