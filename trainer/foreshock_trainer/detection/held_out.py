"""The statistics' sizes on rows that they were not fitted on.

A scale or covariance fits its own rows best, and a plant moves on. Thresholds set on fitted rows flood later.
"""

import numpy as np

from foreshock_agent.bundle.spec import Spec
from foreshock_kernels.arrays import Floats
from foreshock_trainer.detection.features import SAMPLE_ROWS
from foreshock_trainer.detection.groundwork import MIN_HEALTHY_ROWS, Groundwork, rescaled
from foreshock_trainer.detection.statistics import with_weights
from foreshock_trainer.detection.threads import map_passes
from foreshock_trainer.detection.windows import with_windows
from foreshock_trainer.offline.runs import trace_rows

PARTS = 4


def sizes_of(spec: Spec, ground: Groundwork) -> Floats:
    """[row, kind, WMD or guard], before the gains."""
    trace = trace_rows(spec, ground.timeline)
    return np.stack([trace["wmd"], trace["guard"]], axis=2)


def held_out_sizes(spec: Spec, ground: Groundwork) -> Floats:
    """As `sizes_of`, each part measured against what is normal in the others. Sensors, weights and windows stay."""
    healthy = np.flatnonzero(ground.cycles.healthy)
    if len(healthy) < 2 * MIN_HEALTHY_ROWS:
        return sizes_of(spec, ground)
    firsts = [rows[0] for rows in np.array_split(healthy, PARTS)[1:]]
    part_of_row = np.searchsorted(firsts, np.arange(len(ground.timeline)), "right")
    change, drift, spread = (statistic.window_rows if statistic else 0 for statistic in spec.statistics.values())

    def sizes_in(part: int) -> Floats:
        own = part_of_row == part
        refitted, features = with_windows(rescaled(ground, ~own), (change, drift, spread), SAMPLE_ROWS)
        sizes: Floats = sizes_of(with_weights(refitted, features, spec.detector.weights), ground)[own]
        return sizes

    return np.concatenate(map_passes(sizes_in, range(PARTS), ground.timeline))
