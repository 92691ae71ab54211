"""The statistics on rows that the expected values were not fitted on.

A model fits its own rows best, and a plant moves on. Bands set on fitted rows flood later.
"""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Scoring
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.runs import map_passes, norms_of
from foreshock_trainer.stages.expected.fit import HeldOut
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import features_at

# A quarter is run into from this many of the longest window or lag before it, so that none starts cold.
_LEAD_IN = 3


def held_out_features(spec: Scoring, data: Preprocessed, rows: Ints) -> Floats:
    """[row, statistic, sensor], at healthy `rows`.

    The run-up to each failure is left out, or the slow means would carry it into the healthy rows that follow.
    """
    is_run_up = data.cycles.doomed & data.cycles.monitored

    def features(own: Scoring, stretch: Timeline, first: int, quarter: HeldOut) -> Floats:
        wanted = rows[(rows >= quarter.start) & (rows < quarter.stop)] - first
        skipped = is_run_up[first : quarter.stop]
        if not skipped.any():
            return features_at(own, stretch, wanted)
        across_gaps = replace(own, validation=replace(own.validation, gaps_are_usual=True))
        return features_at(across_gaps, stretch, wanted, skipped)

    return _by_quarter(spec, data, features)


def held_out_norms(spec: Scoring, data: Preprocessed, max_norms: bool) -> Floats:
    """As `norms_of`."""

    def norms(own: Scoring, stretch: Timeline, first: int, quarter: HeldOut) -> Floats:
        return norms_of(own, stretch, max_norms)[quarter.start - first :]

    return _by_quarter(spec, data, norms)


def _by_quarter(spec: Scoring, data: Preprocessed, work: Callable[[Scoring, Timeline, int, HeldOut], Floats]) -> Floats:
    lead_in = _LEAD_IN * max([*spec.expected.lag_rows, *(each.window_rows for each in spec.detector.statistics)])

    def run(quarter: HeldOut) -> Floats:
        first = max(quarter.start - lead_in, 0)
        return work(
            replace(spec, expected=quarter.expected), data.timeline.stretch(first, quarter.stop), first, quarter
        )

    return np.concatenate(map_passes(run, data.quarters, data.timeline))
