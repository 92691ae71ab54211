"""Expected values: what each sensor should read, given the regime, the conditions and the other sensors.

    expected = intercept + sum over lags L of EWMA(sum over inputs i of f_iL(x_i), L)

All of it is in scaled units, and each f is a broken line. The curve comes before the lag, as heat follows load.
Beside the expected value stands a margin: how wrong it may be because an input is missing or out of its trained range.
"""

import math
from typing import Any

import numpy as np

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.jit import kernel, long_kernel, stage
from foreshock_kernels.records import KNOTS, NEW_REGIME, NORMAL, STANDSTILL, STOPPED, Memory, Model
from foreshock_kernels.validation import HELD_INTERVALS, empty_windows

# Far past any threshold, and small enough that squares and sums stay finite and exact enough.
SCALED_LIMIT = 1e6
# Just past its knots a curve's slope is uncertain by this share, and wholly once a further range away.
SLOPE_UNCERTAINTY = 0.25
# In each interval that it misses, an input may have moved this many times as far as it usually does.
MISSED_MOVEMENTS = 3.0
# An input that is only slow is within this many deviations of its last sample: the step of a load with two levels.
SLOW_UNCERTAINTY = 2.0
# A lost input is within this many of its residual's deviations of its own expected value.
ESTIMATE_UNCERTAINTY = 1.0
SUSPECT_RESIDUAL = 3.0  # in deviations
_LAGS_AT_ONCE, _LEAST_MARGIN = 5, 1e-30


@stage
def follow_regime(model: Model, memory: Memory, row: Floats) -> None:
    """Find the nearest known regime. A planned change empties the windows, so it is no alarm."""
    settings, state = model.settings[0], memory.state[0]
    columns = model.regimes.shape[2]
    if columns == 0:
        return
    now, entered = memory.set_points[0], memory.set_points[1]
    for c in range(columns):
        if math.isfinite(row[settings.sensor_columns + c]):
            now[c] = row[settings.sensor_columns + c]
    nearest, least = 0, math.inf
    for regime in range(model.regimes.shape[0]):
        apart = _tolerances_apart(now, model.regimes[regime, 0], model.regimes[regime, 1])
        if apart < least:
            nearest, least = regime, apart
    unknown = least > 1.0
    moved = unknown and 1.0 < _tolerances_apart(now, entered, model.regimes[nearest, 1]) < math.inf
    state.regime_wait = max(state.regime_wait - 1, 0)
    if nearest == state.regime and unknown == state.unknown_regime and not moved:
        return
    # A negative settling time marks regimes that switch from row to row, where scaling alone must do.
    if settings.regime_settle >= 0 or unknown or state.unknown_regime:
        state.regime_wait = max(settings.regime_settle, 0) if state.rows else 0
        empty_windows(memory)
        state.reset = max(state.reset, NEW_REGIME)
    state.regime, state.unknown_regime = nearest, unknown
    for c in range(columns):
        entered[c] = now[c]


@kernel
def _tolerances_apart(point: Floats, centre: Floats, tolerance: Floats) -> float:
    apart = 0.0
    for c in range(point.size):
        if math.isnan(point[c]):
            return math.inf
        apart = max(apart, abs(point[c] - centre[c]) / tolerance[c])
    return apart


@stage
def scale_sensors(model: Model, memory: Memory) -> None:
    """x = (value - mean) / scale, by the regime's mean and scale. An unusable sensor keeps its last x."""
    regime = memory.state[0].regime
    mean, scale = model.scaling[regime, 0], model.scaling[regime, 1]
    for j in range(model.sensors.size):
        track = memory.tracks[j]
        if track.usable:
            track.scaled = min(max((track.value - mean[j]) / scale[j], -SCALED_LIMIT), SCALED_LIMIT)


@kernel
def locate(knots: Floats, value: float, standing_still: bool) -> tuple[int, float]:
    """The segment of a curve that gives `value` its effect, and how far along it that is.

    The end segments run on for one range of the knots. At a standstill, which has its own term, they do not.
    """
    reach = 0.0 if standing_still else knots[KNOTS - 1] - knots[0]
    value = min(max(value, knots[0] - reach), knots[KNOTS - 1] + reach)
    segment = 0
    for knot in range(1, KNOTS - 1):
        segment += 1 if value > knots[knot] else 0
    return segment, (value - knots[segment]) / (knots[segment + 1] - knots[segment])


@stage
def expect(model: Model, memory: Memory, elapsed: float) -> None:
    """Advance each sensor's expected value by `elapsed` rows, of which only the last was seen.

    A lost input that has a model of its own goes first, so that its expected value can stand in for it.
    """
    smoothing, unseen = memory.effects[model.sensors.size, 0], memory.effects[model.sensors.size, 1]
    for lag in range(model.lags.size):
        pace = 1.0 / model.lags[lag]
        smoothing[lag] = pace if elapsed == 1.0 else 1.0 - (1.0 - pace) ** elapsed
        unseen[lag] = smoothing[lag] - pace
    any_estimated = _mark_lost_inputs(model, memory)
    for turn in range(0 if any_estimated else 1, 2):
        estimated = turn == 0
        _place_inputs(model, memory, any_estimated and not estimated)
        for first_lag in range(0, model.lags.size, _LAGS_AT_ONCE):
            _advance_effects(model, memory, first_lag, estimated)
    _advance_margins(model, memory, elapsed)


@stage
def _mark_lost_inputs(model: Model, memory: Memory) -> bool:
    """An input whose noise was accepted is as good as lost: it would shake what it predicts.

    While any is lost, sensors that only look faulty are estimated too, lest they spoil the lost one's estimate.
    """
    if not model.settings[0].keeps_baseline:
        return False
    any_lost = False
    for j in range(model.sensors.size):
        sensor, track = model.sensors[j], memory.tracks[j]
        has_model = sensor.first_term < sensor.last_term
        track.estimated = has_model and not track.usable and memory.state[0].phase < STOPPED
        any_lost |= track.estimated and sensor.first_drag < sensor.last_drag
    for j in range(memory.findings.size if any_lost else 0):
        sensor, track = model.sensors[j], memory.tracks[j]
        is_suspect = memory.findings[j].severity != NORMAL or abs(track.residual - track.offset) > SUSPECT_RESIDUAL
        track.estimated |= is_suspect and sensor.first_term < sensor.last_term and not sensor.condition
    for j in range(memory.findings.size if memory.state[0].phase < STOPPED else 0):
        sensor, track = model.sensors[j], memory.tracks[j]
        is_noisy_input = track.accepted_noise > 0.0 and sensor.first_drag < sensor.last_drag
        track.estimated |= is_noisy_input and sensor.first_term < sensor.last_term
    any_estimated = False
    for track in memory.tracks:
        any_estimated |= track.estimated
    return any_estimated


@stage
def _place_inputs(model: Model, memory: Memory, only_estimated: bool) -> None:
    """Place each input on its knots, and say by how much, in scaled units, that place is uncertain."""
    stopped = memory.state[0].phase >= STOPPED
    scaling = model.scaling[memory.state[0].regime]
    for j in range(model.sensors.size):
        sensor, track, knots = model.sensors[j], memory.tracks[j], model.knots[j]
        width = knots[KNOTS - 1] - knots[0]
        if not width > 0.0 or (only_estimated and not track.estimated):
            continue
        value = track.scaled
        if stopped and track.missed <= sensor.hold and not math.isnan(track.value):
            value = (track.value - scaling[0, j]) / scaling[1, j]
        if track.estimated:
            value = track.expected + track.offset * sensor.deviation
        if track.corrects_inputs:
            value -= track.offset * sensor.deviation
        staleness = _staleness(model.settings[0], sensor, track, knots, value)
        beyond_knots = max(knots[0] - value, value - knots[KNOTS - 1], 0.0)
        extrapolation = beyond_knots * min(SLOPE_UNCERTAINTY + beyond_knots / width, 1.0)
        track.uncertainty = 0.0 if stopped else staleness + extrapolation
        track.segment, track.fraction = locate(knots, value, stopped)


@stage
def _staleness(settings: Any, sensor: Any, track: Any, knots: Floats, value: float) -> float:
    """How far an input may be from the `value` that stands for it, where no sample came with this row."""
    width: float = knots[KNOTS - 1] - knots[0]
    if track.estimated:
        return float(min(ESTIMATE_UNCERTAINTY * sensor.deviation + track.margin, width))
    if not track.usable:
        return width
    if settings.gaps_are_usual and not track.interval:
        return 0.0
    missed_intervals = track.missed * HELD_INTERVALS // max(sensor.hold, 1) if track.missed else 0
    staleness: float = min(MISSED_MOVEMENTS * sensor.movement * missed_intervals, width)
    if track.interval:  # between the samples of a slow feed, it lay between their values
        segment_start = knots[track.segment]
        moved = abs(value - segment_start - track.fraction * (knots[track.segment + 1] - segment_start))
        staleness = min(staleness + moved, SLOW_UNCERTAINTY)
    return staleness


@stage
def _advance_effects(model: Model, memory: Memory, first: int, estimated: bool) -> None:
    """effect += smoothing * (sum of the inputs' curves - effect), for the sensors that are, or are not, `estimated`.

    It takes five lags from `first` on, whose sums stay in the processor's registers. Past the last, that is repeated.
    """
    stopped = memory.state[0].phase >= STOPPED
    last = model.lags.size - 1
    smoothing = memory.effects[model.sensors.size, 0]
    # Unsigned, so that numba need not allow for indices that count from the end.
    a = np.uint64(first)
    b = np.uint64(min(first + 1, last))
    c = np.uint64(min(first + 2, last))
    d = np.uint64(min(first + 3, last))
    e = np.uint64(min(first + 4, last))
    for j in range(model.sensors.size):
        sensor, track, effects = model.sensors[j], memory.tracks[j], memory.effects[j, 0]
        if sensor.first_term == sensor.last_term or track.estimated != estimated:
            continue
        at_a = at_b = at_c = at_d = at_e = 0.0
        for term in range(np.uint64(sensor.first_term), np.uint64(sensor.last_term)):
            segment, near, far = 0, 1.0 * stopped, 0.0
            if model.inputs[term] != STANDSTILL:
                source = memory.tracks[np.uint64(model.inputs[term])]
                segment, near, far = source.segment, 1.0 - source.fraction, source.fraction
            left = model.curves[term, np.uint64(segment)]
            right = model.curves[term, np.uint64(segment + 1)]
            at_a += near * left[a] + far * right[a]
            at_b += near * left[b] + far * right[b]
            at_c += near * left[c] + far * right[c]
            at_d += near * left[d] + far * right[d]
            at_e += near * left[e] + far * right[e]
        moved = (
            effects[a] * (1.0 - smoothing[a]) + smoothing[a] * at_a,
            effects[b] * (1.0 - smoothing[b]) + smoothing[b] * at_b,
            effects[c] * (1.0 - smoothing[c]) + smoothing[c] * at_c,
            effects[d] * (1.0 - smoothing[d]) + smoothing[d] * at_d,
            effects[e] * (1.0 - smoothing[e]) + smoothing[e] * at_e,
        )
        effects[a], effects[b], effects[c], effects[d], effects[e] = moved
        expected = track.expected if first else sensor.intercept
        for lag in range(_LAGS_AT_ONCE):
            expected += moved[lag] if first + lag <= last else 0.0
        track.expected = expected


@stage
def _advance_margins(model: Model, memory: Memory, elapsed: float) -> None:
    """A margin has the lags of the effects that it stands beside."""
    smoothing, unseen = memory.effects[model.sensors.size, 0], memory.effects[model.sensors.size, 1]
    any_uncertain = elapsed != 1.0
    for track in memory.tracks:
        any_uncertain |= track.uncertainty > 0.0
    for j in range(model.sensors.size):
        sensor, track, margins = model.sensors[j], memory.tracks[j], memory.effects[j, 1]
        if sensor.first_term == sensor.last_term or not (track.margin or any_uncertain):
            continue
        for lag in range(margins.size):
            # A margin that fades for ever would end in subnormal numbers, which are slow.
            margins[lag] *= 1.0 - smoothing[lag] if margins[lag] > _LEAST_MARGIN else 0.0
        for term in range(sensor.first_term, sensor.last_term if any_uncertain else 0):
            if model.inputs[term] == STANDSTILL:
                continue
            source, knots = memory.tracks[model.inputs[term]], model.knots[model.inputs[term]]
            if source.uncertainty > 0.0 or elapsed != 1.0:
                rows_were_lost = not source.interval or elapsed > HELD_INTERVALS * source.interval
                _add_margins(knots, model.curves[term], source, rows_were_lost, smoothing, unseen, margins)
        track.margin = 0.0
        for margin in margins:
            track.margin += margin


@kernel
def _add_margins(
    knots: Floats, curve: Floats, source: Any, rows_were_lost: bool, smoothing: Floats, unseen: Floats, margins: Floats
) -> None:
    """The input's uncertainty times the curve's slope, here or overall; and for lost rows, all of its rise."""
    segment = source.segment
    for lag in range(margins.size):
        lowest = highest = curve[0, lag]
        for knot in range(1, KNOTS):
            lowest = min(lowest, curve[knot, lag])
            highest = max(highest, curve[knot, lag])
        rise = highest - lowest
        slope_here = abs(curve[segment + 1, lag] - curve[segment, lag]) / (knots[segment + 1] - knots[segment])
        slope = max(slope_here, rise / (knots[KNOTS - 1] - knots[0]))
        margins[lag] += smoothing[lag] * slope * source.uncertainty + rows_were_lost * unseen[lag] * rise


@long_kernel
def lagged_basis(
    values: Floats, stopped: Flags, first: Flags, knots: Floats, lags: Floats, rows: Ints, state: Floats, out: Floats
) -> None:
    """For fitting the curves: out[i, knot, lag] is what a curve that is 1 at that knot alone gives at `rows[i]`.

    `first` marks the rows at which the lags start afresh. `state` is scratch space, [knot, lag].
    """
    written = 0
    for row in range(rows[rows.size - 1] + 1):
        segment, fraction = locate(knots, values[row], stopped[row])
        for lag in range(lags.size):
            pace = 1.0 if first[row] else 1.0 / lags[lag]
            for knot in range(KNOTS):
                target = (knot == segment) * (1.0 - fraction) + (knot == segment + 1) * fraction
                # The tiny term keeps a knot that is left alone from fading into slow subnormal numbers.
                state[knot, lag] += (target + 1e-30 - state[knot, lag]) * pace
        if row == rows[written]:
            for knot in range(KNOTS):
                for lag in range(lags.size):
                    out[written, knot, lag] = state[knot, lag]
            written += 1
