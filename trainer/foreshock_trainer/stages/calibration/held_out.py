"""The statistics on rows that the expected values were not fitted on.

A model fits its own rows best, and a plant moves on. Bands set on fitted rows flood later.
"""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Scoring
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.runs import map_passes, sizes_of
from foreshock_trainer.stages.expected.fit import Part
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import features_at

# A part is run into from this many of the longest window or lag before it, so that none starts cold.
_LEAD_IN = 3


def held_out_features(spec: Scoring, data: Preprocessed, rows: Ints) -> Floats:
    """[row, statistic, sensor]."""

    def features(own: Scoring, stretch: Timeline, first: int, part: Part) -> Floats:
        return features_at(own, stretch, rows[(rows >= part.start) & (rows < part.stop)] - first)

    return _by_part(spec, data, features)


def held_out_sizes(spec: Scoring, data: Preprocessed) -> Floats:
    """As `sizes_of`."""
    return _by_part(spec, data, lambda own, stretch, first, part: sizes_of(own, stretch)[part.start - first :])


def _by_part(spec: Scoring, data: Preprocessed, work: Callable[[Scoring, Timeline, int, Part], Floats]) -> Floats:
    lead_in = _LEAD_IN * max([*spec.expected.lag_rows, *(each.window_rows for each in spec.detector.statistics)])

    def run(part: Part) -> Floats:
        first = max(part.start - lead_in, 0)
        return work(replace(spec, expected=part.expected), data.timeline.stretch(first, part.stop), first, part)

    return np.concatenate(map_passes(run, data.parts, data.timeline))
