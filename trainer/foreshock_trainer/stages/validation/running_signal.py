"""What a stop looks like in the sensors, so that a running signal that is late or lost can be noticed."""

from typing import Literal

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import label

from foreshock_agent.bundle.spec import Preprocessing
from foreshock_kernels.records import STOPPED
from foreshock_trainer.data.dataset.cycles import Cycles

SIGNAL_WAIT_SECONDS = 15.0  # a PLC's flag, polled by a gateway of its own, trails the machine by some seconds
_STOPPED_SHARE = 0.8  # of the stopped rows, both early in a stop and overall, that a voting sensor spends out of range
_SAFETY = 2  # times the longest that the sensors were seen to run while the signal said stopped


def with_stop_sides(spec: Preprocessing, cycles: Cycles) -> Preprocessing:
    """With no stop on record, all that is assumed is that most sensors fall."""
    if spec.columns.running is None:
        return spec
    wait = 1 + (spec.grid.rows(SIGNAL_WAIT_SECONDS) if spec.clock == "utc" else 0)
    stopped = cycles.phases == STOPPED
    sides: dict[str, Literal["low", "high"]] = {} if stopped.any() else dict.fromkeys(spec.sensor_names, "low")
    index = np.arange(len(stopped))
    early = (index - np.maximum.accumulate(np.where(stopped, 0, index)))[stopped] <= 2 * wait
    working = np.zeros(stopped.sum())
    for sensor, column in zip(spec.sensors, cycles.timeline.rows[stopped].T, strict=False):
        present = ~np.isnan(column)
        outside = {"low": column < sensor.low, "high": column > sensor.high}
        for side in ("low", "high"):
            shares = (outside[side][rows].mean() if rows.any() else 0.0 for rows in (present, present & early))
            if min(shares) >= _STOPPED_SHARE:
                sides[sensor.name] = side
                working += present & ~outside[side]
    if not sides:
        return spec
    running_on = np.zeros(len(stopped), bool)
    running_on[stopped] = 2 * working > len(sides)
    longest = int(np.bincount(label(running_on)[0])[1:].max(initial=0))
    checks = replace(spec.validation, stop_sides=sides, signal_wait_rows=wait, resume_rows=max(wait, _SAFETY * longest))
    return replace(spec, validation=checks)
