"""Fault isolation: a sensor that moves also drags the expected values of those that it helps to predict.

This is reconstruction-based contribution (Alcala and Qin 2009), taken greedily: find the one sensor whose moving
would best explain all the features, take its drag out, and repeat. With d the direction in which a source moves the
features r, the best size of its fault is (d . r) / (d . d), and that explains (d . r)^2 / (d . d) of r . r.

`discount_drag` decides which sensors get findings. `isolate` only orders the names in the whole machine's alarm.
"""

import math

import numpy as np

from foreshock_kernels.arrays import Floats, Records
from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.records import STANDSTILL, Model

MOST_SOURCES = 3
# In squared units: a further source must explain as much as a sensor that is half way to its band.
WORTH_NAMING = 4.0
SCRATCH_ROWS = 3
# A curve's slope changes with the load, so the drag may be this much more than its mean slope says.
_DRAG_TOLERANCE = 1.5
# A sensor with an open finding keeps the blame until another explains this much more. Where sensors move nearly as
# one, the true source explains only a little more than the rest.
_OPEN_PREFERENCE = 1.05
# In squared bands: less than this is no evidence of anything.
_WORTH_EXPLAINING = 0.25
# What a source explains is worked out again only after one of the ratios that it rests on has changed.
_OUT_OF_DATE = math.inf


@stage
def discount_drag(
    model: Model,
    findings: Records,
    is_noise: bool,
    bands: Floats,
    ratios: Floats,
    significances: Floats,
    scratch: Floats,
) -> None:
    """Take out of the `ratios` what faults in other sensors explain, and write each sensor's significance.

    That of a source is the largest ratio that it explains, which may be another sensor's. `scratch` has two lines.
    """
    weights, explained = scratch[0], scratch[1]  # a weight is 1 / band, or 0 for a sensor that takes no further part
    for j in range(ratios.size):
        significances[j] = 0.0
        weights[j] = 0.0 if math.isnan(bands[j]) else 1.0 / bands[j]
        explained[j] = _OUT_OF_DATE
    for _ in range(ratios.size if model.drag_targets.size else 0):
        source = _likeliest_source(model, findings, is_noise, ratios, weights, explained)
        if source < 0:
            break
        _, age, size = _best_fault(model, source, is_noise, ratios, weights)
        weights[source] = 0.0
        _outdate(model, source, explained)
        for drag in range(model.sensors[source].first_drag, model.sensors[source].last_drag):
            target = model.drag_targets[drag]
            dragged = size * model.drag_slopes[drag, age] * weights[target]
            if not dragged * ratios[target] > 0.0:
                continue
            significances[source] = max(significances[source], min(abs(dragged), abs(ratios[target])))
            ratios[target] -= math.copysign(min(_DRAG_TOLERANCE * abs(dragged), abs(ratios[target])), dragged)
            _outdate(model, target, explained)
    for j in range(ratios.size):
        significances[j] = max(significances[j], abs(ratios[j]))


@stage
def _likeliest_source(
    model: Model, findings: Records, is_noise: bool, ratios: Floats, weights: Floats, explained: Floats
) -> int:
    """Of the sensors that still take part, the one that explains most. -1 if none explains anything."""
    likeliest, most = -1, _WORTH_EXPLAINING
    for source in range(ratios.size):
        if explained[source] <= most:
            continue
        if explained[source] == _OUT_OF_DATE:
            explained[source] = 0.0
            if weights[source] and ratios[source]:
                preference = _OPEN_PREFERENCE if findings[source].severity else 1.0
                explained[source] = preference * _best_fault(model, source, is_noise, ratios, weights)[0]
        if explained[source] > most:
            likeliest, most = source, explained[source]
    return likeliest


@stage
def _best_fault(model: Model, source: int, is_noise: bool, ratios: Floats, weights: Floats) -> tuple[float, int, float]:
    """The most that a fault in this source explains, with that fault's age, and its size in deviations."""
    noise_column = model.drag_slopes.shape[1] - 1
    first_age, last_age = (noise_column, noise_column + 1) if is_noise else (0, noise_column)
    # Unsigned, so that numba need not allow for indices that count from the end.
    first_drag = np.uint64(model.sensors[source].first_drag)
    last_drag = np.uint64(model.sensors[source].last_drag)
    best = 0.0, 0, 0.0
    for age in range(first_age, last_age):
        length = weights[source] * weights[source]
        along = weights[source] * ratios[source]
        for drag in range(first_drag, last_drag):
            target = np.uint64(model.drag_targets[drag])
            direction = model.drag_slopes[drag, np.uint64(age)] * weights[target]
            length += direction * direction
            along += direction * ratios[target]
        size = along / length
        # A source must itself have moved the way that it is said to.
        if size * ratios[source] > 0.0 and size * along > best[0]:
            best = size * along, age, size
    return best


@stage
def _outdate(model: Model, changed: int, explained: Floats) -> None:
    """A sensor's ratio or weight has changed, and with it what that sensor explains, and what its inputs do."""
    explained[changed] = _OUT_OF_DATE
    for term in range(model.sensors[changed].first_term, model.sensors[changed].last_term):
        if model.inputs[term] != STANDSTILL:
            explained[model.inputs[term]] = _OUT_OF_DATE


def fault_directions(model: Model) -> Floats:
    """[age, source, sensor]: what a fault of one deviation in the source adds to each residual, as lags catch up."""
    sensors = model.sensors
    directions = np.tile(np.eye(len(sensors)), (len(model.lags), 1, 1))
    sources = np.repeat(np.arange(len(sensors)), sensors["last_drag"] - sensors["first_drag"])
    directions[:, sources, model.drag_targets] = model.drag_slopes[:, :-1].T
    return directions


@kernel
def isolate(directions: Floats, units: Floats, features: Floats, scratch: Floats) -> None:
    """Make the features what they would be had no source dragged another sensor. A NaN unit leaves a sensor out."""
    weights, unexplained, moved = scratch[0], scratch[1], scratch[2]
    for j in range(features.size):
        weights[j] = 0.0 if math.isnan(units[j]) else 1.0 / units[j]
        unexplained[j] = features[j] * weights[j]
        moved[j] = 0.0
    largest = 0.0
    for _ in range(MOST_SOURCES):
        explained, age, source, size = _best_source(directions, weights, unexplained, moved)
        if not explained or (largest and explained < WORTH_NAMING):
            break
        moved[source] = size
        largest = max(largest, abs(size * weights[source]))
        for j in range(features.size):
            unexplained[j] -= size * (directions[age, source, j] * weights[j])
    if not largest:
        return
    for j in range(features.size):
        if moved[j]:
            features[j] = moved[j]
        elif weights[j]:
            # What is left over is named too, but never ahead of the first source.
            features[j] = min(max(unexplained[j], -largest / 2), largest / 2) * units[j]
        else:
            features[j] = 0.0


@kernel
def _best_source(
    directions: Floats, weights: Floats, unexplained: Floats, moved: Floats
) -> tuple[float, int, int, float]:
    """Of the sensors that have not yet `moved`: how much the best explains, its fault's age, its index and its size."""
    best = 0.0, 0, 0, 0.0
    for age in range(directions.shape[0]):
        for source in range(unexplained.size):
            if moved[source] or not weights[source]:
                continue
            length = along = 0.0
            for j in range(unexplained.size):
                direction = directions[age, source, j] * weights[j]
                length += direction * direction
                along += direction * unexplained[j]
            size = along / length
            if size * unexplained[source] > 0.0 and size * along > best[0]:
                best = size * along, age, source, size
    return best
