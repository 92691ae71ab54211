"""How far one machine's sensors were from what a bundle expects, and since when."""

from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.monitor.score.readings import BAND_DEVIATIONS, bands
from foreshock_console.onset import MIN_POINTS, find_onset
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.runs import visit_rows

LOOK_BACK_POINTS = 400
# In deviations. A healthy sensor's mean seldom wanders this far, and a slow fault gets here before it alarms.
DEPARTED = 1.5
# A fault that grows ever faster began earlier than a straight line says.
ONSET_MARGIN = 0.25


@dataclass(frozen=True)
class Distances:
    """Value less expected at some `rows` of a timeline, as [row, sensor]. NaN where nothing was expected."""

    rows: Ints
    in_units: Floats
    in_deviations: Floats


def distances_at(bundle: Bundle, timeline: Timeline, rows: Ints) -> Distances:
    found = np.array([bands(bundle.kernel_model, memory) for memory in visit_rows(bundle.spec, timeline, rows)])
    value, expected, _, high = np.moveaxis(found.reshape(len(rows), len(bundle.spec.sensors), 4), 2, 0)
    return Distances(rows, value - expected, BAND_DEVIATIONS * (value - expected) / (high - expected))


def looking_back(first: int, last: int) -> Ints:
    """Rows that thin out into the past, so that a fault of minutes shows as well as one of months."""
    back = np.r_[
        np.geomspace(1, last - first + 1, LOOK_BACK_POINTS // 2),
        np.linspace(1, last - first + 1, LOOK_BACK_POINTS // 2),
    ]
    return np.unique(last + 1 - back.round().astype(np.int64))


def onset_of_departure(rows: Ints, deviations: Floats) -> tuple[int, list[int]] | None:
    """The row at which sensors that end far from zero began to leave it, and those sensors."""
    onsets = {}
    for sensor, column in enumerate(deviations.T):
        known = np.isfinite(column)
        if known.sum() >= MIN_POINTS and abs(np.median(column[known][-MIN_POINTS // 2 :])) > DEPARTED:
            onset = find_onset(rows[known].astype(float), column[known])
            if onset and abs(onset.size) > DEPARTED:
                margin = ONSET_MARGIN * (rows[-1] - onset.time) if onset.gradual else 0.0
                earlier = int(np.searchsorted(rows, onset.time - margin)) - 1  # it may have begun between points
                onsets[sensor] = int(rows[max(earlier, 0)])
    return (min(onsets.values()), list(onsets)) if onsets else None


def steady_until(bundle: Bundle, timeline: Timeline, first: int, last: int) -> int:
    """The row at which a sensor left the level that it had at `first`, or else `last`."""
    seen = distances_at(bundle, timeline, looking_back(first, last))
    start = median_known(seen.in_deviations[: max(len(seen.rows) // 10, MIN_POINTS)])
    departure = onset_of_departure(seen.rows, seen.in_deviations - start)
    return departure[0] if departure else last


def median_known(values: Floats) -> Floats:
    """Of each column, or NaN."""
    return np.array([np.median(each[~np.isnan(each)]) if (~np.isnan(each)).any() else np.nan for each in values.T])
