"""How far back the monitor starts, ahead of a fold's tested rows. It sees those rows only to warm up."""

import numpy as np

from foreshock_kernels.arrays import Flags
from foreshock_trainer.data.dataset.splits import Cut, keep_rows
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.scanning.jobs import HUGE_CELLS

# Of the earlier rows. No window is longer than a 25th of them, so this fills each three times over.
_LEAST_SHARE = 1 / 8
# The threshold and the RUL's interval adapt over some cycles, and the RUL's constant rival is a mean over these.
_LEAST_FAILURES = 30


def from_lead_in(history: History, cut: Cut, huge_cells: int = HUGE_CELLS) -> History:
    """Every row past the cut, and enough before it. A smaller history is kept whole, as is one that is cut by unit."""
    if cut.by_unit or history.values.size < huge_cells:
        return history
    is_earlier = ~cut.passed(history)
    has_failures = bool(history.failed[is_earlier].any())
    kept = np.ones(len(history.times), bool)
    for unit in unit_slices(history.unit_starts):
        failed = history.failed[unit][is_earlier[unit]]
        start = int(len(failed) * (1 - _LEAST_SHARE))
        if has_failures:
            start = _failure_to_start_at(failed, start)
        kept[unit.start : unit.start + start] = False
    return keep_rows(history, kept)


def _failure_to_start_at(failed: Flags, latest: int) -> int:
    """The machine's age counts from a failure, so the monitor must start at one, or else at the very first row."""
    onsets = np.flatnonzero(failed & ~np.append(False, failed[:-1]))
    with_enough_after = onsets[: max(len(onsets) - _LEAST_FAILURES + 1, 0)]
    return int(with_enough_after[with_enough_after <= latest].max(initial=0))
