"""Cutting a history into earlier and later parts, and sampling its rows."""

import dataclasses

import numpy as np

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.data.history import History

# With this many units or more, each is kept whole. Fewer are all cut at the same time.
UNITS_TO_SPLIT_BY = 5
# Forward chaining fits on the rows up to each of these shares, and tests on those up to the next.
SHARES = (0.4, 0.6, 0.8, 1.0)
FIRST_TESTED = SHARES[0]
# Enough for quantiles and covariances, and their cost does not grow with the history.
SAMPLE_ROWS = 10_000


@dataclasses.dataclass(frozen=True)
class Cut:
    """The place after the first `share` of a history's rows, or of its units."""

    by_unit: bool
    at: float

    def passed(self, rows: History | Timeline) -> Flags:
        units = np.repeat(np.arange(len(rows.unit_names)), np.diff(rows.unit_starts))
        position: Ints | Floats = units if self.by_unit else rows.times
        return position >= self.at

    def before(self, history: History) -> History:
        return keep_rows(history, ~self.passed(history))


def cut_at(history: History, share: float) -> Cut:
    units = len(history.unit_names)
    if share >= 1:
        return Cut(by_unit=False, at=np.inf)
    if units >= UNITS_TO_SPLIT_BY:
        return Cut(by_unit=True, at=round(share * units))
    return Cut(by_unit=False, at=float(np.sort(history.times)[int(share * len(history.times))]))


def keep_rows(history: History, keep: Flags) -> History:
    """Units left with no rows are dropped. One unbroken stretch shares the history's memory."""
    kept = np.flatnonzero(keep)
    unbroken = len(kept) and kept[-1] - kept[0] + 1 == len(kept)
    rows = slice(kept[0], kept[-1] + 1) if unbroken else kept
    counts = np.diff(np.searchsorted(kept, history.unit_starts))
    return dataclasses.replace(
        history,
        times=history.times[rows],
        values=history.values[rows],
        failed=history.failed[rows],
        unit_names=tuple(name for name, count in zip(history.unit_names, counts, strict=True) if count),
        unit_starts=np.append(0, np.cumsum(counts[counts > 0])),
    )


def spaced_rows(mask: Flags, most: int = SAMPLE_ROWS) -> Ints:
    rows = np.flatnonzero(mask)
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
