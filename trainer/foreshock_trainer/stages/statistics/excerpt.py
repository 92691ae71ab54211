"""Of a huge history, the stretches that are enough to choose windows and sensors by."""

import numpy as np

from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.jobs import HUGE_CELLS
from foreshock_trainer.scanning.runs import cycles_on
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.relevance import MAX_BLOCKS
from foreshock_trainer.stages.statistics.windows import REFERENCE_HORIZONS

# The GP takes no more failures than this. Each stretch fills the drift's reference, and has a healthy block too.
_FAILURES, _HEALTHY_STRETCHES, _STRETCH_HORIZONS = MAX_BLOCKS[0], 50, REFERENCE_HORIZONS + 2


def excerpt(data: Preprocessed, huge_cells: int = HUGE_CELLS) -> Preprocessed:
    """Those that end in evenly spaced failures and healthy rows. A smaller history is kept whole."""
    cycles, whole = data.cycles, data.timeline
    if whole.rows.size < huge_cells:
        return data
    failures = cycles.failure_rows[spaced_rows(cycles.deadlines >= 0, _FAILURES)]
    kept = np.zeros(len(whole), bool)
    for end in (*failures.tolist(), *spaced_rows(cycles.healthy, _HEALTHY_STRETCHES).tolist()):
        kept[max(end - _STRETCH_HORIZONS * cycles.horizon, 0) : end + 1] = True
    rows = np.flatnonzero(kept)
    starts = np.searchsorted(rows, whole.unit_starts)
    names = tuple(name for name, count in zip(whole.unit_names, np.diff(starts), strict=True) if count)
    timeline = Timeline(whole.slots[rows], whole.times[rows], whole.rows[rows], names, np.unique(starts))
    # A stretch that stops short of its failure must not pass for healthy.
    known = cycles.monitored[rows] & (cycles.healthy | kept[cycles.ends[cycles.cycle]])[rows]
    return Preprocessed(data.spec, cycles_on(timeline, data.spec).only(known))
