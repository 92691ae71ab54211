"""The sensors that are watched less keenly than they were trained to be, and what they could still find."""

import math

from foreshock_kernels.arrays import Floats
from foreshock_kernels.findings import alert_factor
from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.records import Memory, Model
from foreshock_kernels.statistics import LEVEL, NOISE_GAIN

# A band that is less than this much wider is worth no word.
NOTEWORTHY_WIDENING = 1.25
_LEAST_SHARE = 1e-9


@kernel
def fill_dulled_steps(model: Model, memory: Memory, steps: Floats) -> None:
    """The least step that each sensor would now tell of, in its units. 0 if it is not dulled; infinite past its range.

    step = max(narrowest band with any accepted noise, what matters) * the factor for false alarms + 2 margins

    The expected value may be wrong by one margin, and only what lies beyond another counts. The step grows further
    where only a share of it would show.
    """
    scales = model.scaling[memory.state[0].regime, 1]
    for j in range(model.sensors.size):
        sensor, track = model.sensors[j], memory.tracks[j]
        deviation = sensor.deviation * scales[j]
        added_variance = NOISE_GAIN * max(track.accepted_noise - 1, 0.0) * sensor.noise**2 / 2
        as_trained = max(_narrowest_band(model, j, 0.0) * deviation, sensor.matters)
        with_noise = max(_narrowest_band(model, j, added_variance) * deviation, sensor.matters)
        false_alarms = memory.findings[j].false_alarms
        factor = alert_factor(model.rule[0], false_alarms) if false_alarms else 1.0
        step = (with_noise * factor + 2 * track.margin * scales[j]) / _share_left(model, memory, j)
        if not (track.usable and step > NOTEWORTHY_WIDENING * as_trained):
            steps[j] = 0.0
        else:
            steps[j] = math.inf if step > sensor.high - sensor.low else step


@stage
def _narrowest_band(model: Model, j: int, added_variance: float) -> float:
    """Of the sensor's levels, in deviations. Infinite if it has none."""
    narrowest = math.inf
    for index in range(model.statistics.size):
        entry = model.statistics[index]
        if entry.kind != LEVEL:
            continue
        widening = math.sqrt(1 + added_variance / (entry.window * model.feature_units[index, j] ** 2))
        band = model.bands[index, j] * widening
        if band < narrowest:
            narrowest = band
    return narrowest


@stage
def _share_left(model: Model, memory: Memory, j: int) -> float:
    """Of a fault in this sensor. One that helps to estimate its own lost input partly explains its fault away.

    share = 1 - sum over the lost inputs of (the sensor's lasting drag on the input) * (the input's on the sensor)
    """
    lasting = model.drag_slopes.shape[1] - 2
    share = 1.0
    for drag in range(model.sensors[j].first_drag, model.sensors[j].last_drag):
        target = model.drag_targets[drag]
        if memory.tracks[target].usable or not memory.tracks[target].estimated:
            continue
        for drag_back in range(model.sensors[target].first_drag, model.sensors[target].last_drag):
            if model.drag_targets[drag_back] == j:
                share -= model.drag_slopes[drag, lasting] * model.drag_slopes[drag_back, lasting]
    return min(max(share, _LEAST_SHARE), 1.0)
