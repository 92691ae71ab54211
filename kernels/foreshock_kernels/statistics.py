"""The statistics: each turns a sensor's residuals into one feature.

All keep one contract. A statistic is a kernel `(model, memory, index, residuals, registers, features)` that

- reads this row's `residuals`, and keeps all that it remembers in its own `registers`, which start as zeros;
- writes a feature for each sensor: near zero in health, or NaN where it cannot tell;
- looks at no other sensor and no later row.

A loop over the sensors uses vector instructions if it reads `memory.workspace` and not the records, and if its branches
only choose between values. To add a statistic, write the kernel, and give it an entry in `KINDS` and a branch in
`measure`.
"""

import math
from typing import NamedTuple

import numpy as np

from foreshock_kernels.arrays import Floats
from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.records import (
    ACCEPT,
    BAND_UNITS,
    CENTRED,
    MAX_NORM,
    MOVEMENT,
    NO_RESET,
    REPAIR,
    ROWS,
    SEEN,
    UNCERTAINTY,
    WANDER,
    Memory,
    Model,
)
from foreshock_kernels.residual import unlearnt_noise
from foreshock_kernels.validation import trained_interval
from foreshock_kernels.wmd import DIFFERENCE, WINDOW_REGISTERS, slide


class Kind(NamedTuple):
    reason: str  # what an event calls it
    registers: tuple[str, ...]
    least_unit: float  # of its feature, so that a sensor that never moved cannot divide by zero
    windows: int = 1  # that it takes to fill
    keeps_samples: bool = False  # of those windows, after the registers


_LIMIT_REGISTERS = ("mean", "previous", "before_previous", "accepted", "reference")
KINDS = {
    "change": Kind("change", WINDOW_REGISTERS, 0.03, windows=2, keeps_samples=True),
    "drift": Kind("drift", ("level", "reference", "reference_rows", "anchor"), 0.1),
    "spread": Kind("spread", ("variance", "accepted"), 0.1),
    "level": Kind("level", ("mean", "recent"), 0.02, windows=0),
    "high": Kind("level", _LIMIT_REGISTERS, 0.1),
    "low": Kind("level", _LIMIT_REGISTERS, 0.1),
    "range": Kind("level", ("mean", "accepted"), 0.1, windows=0),
}
CHANGE, DRIFT, SPREAD, LEVEL, HIGH, LOW, RANGE = range(len(KINDS))

# A squared movement counts as at most this many variances, so one step or spike is not spread.
MOVEMENT_LIMIT = 9.0
MEDIAN_ROWS = 3
# The median of a coarse or skewed sensor is biased, so a level takes the residual itself, up to this far from it.
SPIKE_DEVIATIONS = 3.0
# Noise of under this many variances is not what anyone meant to accept.
ACCEPTED_VARIANCE = 2.0
# A level is checked against a mean that is this many times faster.
RECENT_PACE = 8
# White noise gives a mean over A rows, or a difference of two, at most this variance times 1 / A.
NOISE_GAIN = 2.0
# A compressed sensor is judged once it has shown its live noise for this long.
NOISE_ROWS = 12
# In deviations: a healthy residual that a margin hides is seldom larger.
MOST_MASKED = 2.0
# A mean that fades for ever would end in subnormal numbers, which are slow.
_LEAST_MEAN = 1e-30


@stage
def measure(model: Model, memory: Memory) -> None:
    """Fill `memory.features`."""
    residuals = memory.features[model.statistics.size]
    needs_allowance = _lay_out(model, memory, residuals)
    for index in range(model.statistics.size):
        entry, features = model.statistics[index], memory.features[index]
        registers = memory.registers[entry.first_register : entry.last_register]
        if entry.window == 0:
            continue
        if entry.kind == CHANGE:
            change(model, memory, index, residuals, registers, features)
        elif entry.kind == DRIFT:
            drift(model, memory, index, residuals, registers, features)
        elif entry.kind == SPREAD:
            spread(model, memory, index, residuals, registers, features)
        elif entry.kind == LEVEL:
            level(model, memory, index, residuals, registers, features)
        elif entry.kind == RANGE:
            beyond_range(model, memory, index, residuals, registers, features)
        elif entry.kind in (HIGH, LOW):
            wear_limit(model, memory, index, residuals, registers, features)
    for j in range(model.sensors.size if needs_allowance else 0):
        if model.sensors[j].compressed or memory.tracks[j].accepted_noise:
            _allow_for_noise(model, memory, j)
        if memory.tracks[j].interval:
            _allow_for_slowness(model, memory, j)
        if memory.tracks[j].masked:
            _allow_for_masking(model, memory, j)
    memory.state[0].reset = NO_RESET


@stage
def _lay_out(model: Model, memory: Memory, residuals: Floats) -> bool:
    """Fill `residuals`, after a running median has removed spikes, and the workspace:

    ROWS         the good rows in a known regime
    SEEN         1 if there are any, else 0
    CENTRED      the residual less its offset, with spikes bounded
    UNCERTAINTY  how far that may be wrong
    MOVEMENT     its squared movement over the trained one, or NaN if the sample was missed
    WANDER       the drift's bound

    Says whether any sensor needs an allowance for noise, slowness or masking.
    """
    workspace = memory.workspace
    despike = model.settings[0].despike
    is_known_regime = not memory.state[0].unknown_regime
    needs_allowance = False
    for j in range(model.sensors.size):
        sensor, track = model.sensors[j], memory.tracks[j]
        median = _median(track.residual, track.previous, track.before_previous)
        despiked = median if despike and track.good_rows >= MEDIAN_ROWS else track.residual
        bounded = min(max(track.residual, despiked - SPIKE_DEVIATIONS), despiked + SPIKE_DEVIATIONS)
        uncertainty = 2.0 * track.margin / sensor.deviation if track.margin > 0.0 else 0.0
        movement = ((track.residual - track.previous) / sensor.noise) ** 2
        rows = track.good_rows if is_known_regime else 0
        residuals[j] = despiked
        workspace[ROWS, j] = rows
        workspace[SEEN, j] = rows > 0
        workspace[CENTRED, j] = bounded - track.offset
        workspace[UNCERTAINTY, j] = uncertainty
        workspace[MOVEMENT, j] = math.nan if track.missed else movement
        workspace[WANDER, j] = sensor.wander
        track.masked = max(track.masked, min(uncertainty / 2, MOST_MASKED))
        needs_allowance |= sensor.compressed | (track.accepted_noise != 0.0)
        needs_allowance |= (track.interval != 0.0) | (track.masked != 0.0)
    return needs_allowance


@stage
def _allow_for_noise(model: Model, memory: Memory, j: int) -> None:
    """Shrink a sensor's features as if their units held its unlearnt noise too.

    The spread of a compressed sensor says nothing. That of any other is taken over the noise that was accepted.
    """
    track, compressed = memory.tracks[j], model.sensors[j].compressed
    variance = NOISE_GAIN * unlearnt_noise(model, memory, j) ** 2
    is_measuring = track.learns_noise and track.offset_rows < NOISE_ROWS
    is_measuring |= compressed and track.good_rows < NOISE_ROWS
    for index in range(model.statistics.size):
        entry, unit = model.statistics[index], model.feature_units[index, j]
        if is_measuring or (entry.kind == SPREAD and compressed):
            memory.features[index, j] = math.nan
        elif entry.kind == SPREAD and memory.features[index, j] > 0.0:
            accepted = 0.5 * math.log(max(track.accepted_noise, 1.0))
            memory.features[index, j] = max(memory.features[index, j] - accepted, 0.0)
        elif entry.window and unit > 0.0:
            memory.features[index, j] /= math.sqrt(1.0 + variance / (entry.window * unit * unit))


@stage
def _allow_for_masking(model: Model, memory: Memory, j: int) -> None:
    """A margin that comes or goes moves the residual by what it masks, which is no change or drift of the sensor's."""
    track, longest = memory.tracks[j], 1
    for index in range(model.statistics.size):
        entry, feature = model.statistics[index], memory.features[index, j]
        if entry.kind in (CHANGE, DRIFT) and not math.isnan(feature):
            memory.features[index, j] = math.copysign(max(abs(feature) - track.masked, 0.0), feature)
            longest = max(longest, entry.span)
    track.masked = max(track.masked - MOST_MASKED / (2 * longest), 0.0)


@stage
def _allow_for_slowness(model: Model, memory: Memory, j: int) -> None:
    """Shrink the features of a sensor that comes more seldom than in training, by the variance that they gain.

    White noise gains because a window holds fewer samples. A random walk gains if the rows themselves are further
    apart. The sensor's trained movement says how much of each it is. Its spread says nothing.
    """
    sensor, track = model.sensors[j], memory.tracks[j]
    trained = trained_interval(sensor)
    white = min(sensor.noise**2 / 2, 1.0)  # the share of its variance that is white noise
    repeats = max(track.rows_a_sample / trained, 1.0)
    stretch = max(track.interval / trained / repeats, 1.0)
    for index in range(model.statistics.size):
        entry = model.statistics[index]
        samples = entry.window if entry.kind == CHANGE else 2 * entry.window  # an EWMA averages twice its window
        if entry.kind == SPREAD:
            memory.features[index, j] = math.nan
        elif entry.window:
            share = white
            is_watched = model.factors[index, MAX_NORM] or entry.opens_findings
            unit = model.feature_units[index, j] if is_watched else 0.0
            # A level's unit is mostly wander, which no rate changes, unless a held value lags its expected one.
            if entry.kind == LEVEL and unit > 0.0 and sensor.first_term == sensor.last_term:
                share = min(white, trained * sensor.noise**2 / 2 / (samples * unit * unit))
            gained = share * (min(repeats, samples) - 1.0) + (1.0 - white) * (stretch - 1.0)
            memory.features[index, j] /= math.sqrt(1.0 + gained)


@stage
def change(model: Model, memory: Memory, index: int, residuals: Floats, registers: Floats, features: Floats) -> None:
    """D(k, A) = mean of the last A rows - mean of the A before (Zhao and Pan, equation 12)."""
    slide(registers, residuals)
    span = model.statistics[index].span
    for j in range(features.size):
        difference = registers[DIFFERENCE, j]
        features[j] = difference if memory.tracks[j].good_rows >= span else math.nan


@stage
def drift(model: Model, memory: Memory, index: int, residuals: Floats, registers: Floats, features: Floats) -> None:
    """EWMA(r, A) - a slow EWMA, the reference.

    The reference may wander only as far as it did in training, from zero or from the anchor: where a repair left it.
    """
    reset, workspace = memory.state[0].reset, memory.workspace
    window = float(model.statistics[index].window)
    most_rows = float(model.settings[0].reference_rows)
    recent, reference, reference_rows, anchor = registers[0], registers[1], registers[2], registers[3]
    if reset != NO_RESET:
        for j in range(features.size):
            reference_rows[j] = 0.0
            if reset >= ACCEPT:
                anchor[j] = math.nan
    for j in range(features.size):
        seen, residual = workspace[SEEN, j], residuals[j]
        recent_rows = min(max(workspace[ROWS, j], 1.0), window)
        reference_rows[j] = min(reference_rows[j] + seen, most_rows)
        recent[j] += (residual - recent[j]) * seen / recent_rows
        reference[j] += (residual - reference[j]) * seen / max(reference_rows[j], 1.0)
    for j in range(features.size):
        is_full, wander, slow_mean = workspace[ROWS, j] >= window, workspace[WANDER, j], reference[j]
        home = slow_mean if is_full & math.isnan(anchor[j]) else anchor[j]
        anchor[j] = home
        lowest = min(home, 0.0) - wander
        highest = max(home, 0.0) + wander
        feature = recent[j] - min(max(slow_mean, lowest), highest)
        features[j] = feature if is_full else math.nan


@stage
def spread(model: Model, memory: Memory, index: int, residuals: Floats, registers: Floats, features: Floats) -> None:
    """log sqrt(EWMA((row-to-row movement / its trained size)^2, A)), where that is positive. Spikes count."""
    reset, workspace = memory.state[0].reset, memory.workspace
    keeps_baseline = model.settings[0].keeps_baseline
    window = float(model.statistics[index].window)
    variances, accepted = registers[0], registers[1]
    if reset >= ACCEPT and not keeps_baseline:
        for j in range(features.size):
            is_accepted = reset == ACCEPT and variances[j] > ACCEPTED_VARIANCE
            accepted[j] = variances[j] if is_accepted else 0.0
    for j in range(features.size):
        rows, movement, variance = workspace[ROWS, j], workspace[MOVEMENT, j], variances[j]
        normal = max(accepted[j], 1.0)
        bounded = min(movement, MOVEMENT_LIMIT * max(variance, 1.0))
        has_moved = (rows > 1) & ~np.isnan(movement)
        variance = variance + (bounded - variance) / window if has_moved else variance
        starts_afresh = (rows == 1) & ((variance == 0.0) | (not keeps_baseline))
        variance = normal if starts_afresh else variance
        variances[j] = variance
        excess = variance / normal if variance > normal else 0.0
        features[j] = excess if rows else math.nan
    for j in range(features.size):
        if features[j] > 0.0:
            features[j] = 0.5 * math.log(features[j])


@stage
def level(model: Model, memory: Memory, index: int, residuals: Floats, registers: Floats, features: Floats) -> None:
    """EWMA(r - offset, A), which starts at zero and lasts through stops and gaps.

    Within the margin it keeps what it held, so that missing evidence is no recovery. It may exceed a faster mean by
    no more than its band, so that it does not outlast a large fault for long.
    """
    workspace, units = memory.workspace, model.feature_units[index]
    means, recents = registers[0], registers[1]
    pace = 1.0 / model.statistics[index].window
    recent_pace = min(RECENT_PACE / model.statistics[index].window, 1.0)
    if memory.state[0].reset >= ACCEPT and not model.settings[0].keeps_baseline:
        for j in range(features.size):
            means[j] = recents[j] = 0.0
    for j in range(features.size):
        seen, residual, mean = workspace[SEEN, j], workspace[CENTRED, j], means[j]
        seems_to_recover = abs(residual) < abs(mean)
        uncertainty = workspace[UNCERTAINTY, j] * seems_to_recover
        residual = min(max(mean, residual - uncertainty), residual + uncertainty)
        recents[j] += (residual - recents[j]) * seen * recent_pace
        bound = abs(recents[j]) + BAND_UNITS * units[j]
        mean += (residual - mean) * seen * pace
        mean = min(max(mean, -bound), bound)
        means[j] = mean
        features[j] = mean if seen else math.nan


@stage
def restart_levels(model: Model, memory: Memory, j: int, index: int) -> None:
    """Have a sensor's slower levels start from the mean of this one, and its other windows start empty.

    What is quiet for a fast mean may be past a slow one's band, so each starts within one of its own units.
    """
    fast = model.statistics[index]
    mean = memory.registers[fast.first_register, j]
    for slower in range(model.statistics.size):
        entry, unit = model.statistics[slower], model.feature_units[slower, j]
        if entry.kind == LEVEL and entry.window > fast.window:
            start = min(max(mean, -unit), unit)
            memory.registers[entry.first_register, j] = start
            memory.registers[entry.first_register + 1, j] = start
    memory.tracks[j].good_rows = min(memory.tracks[j].good_rows, MEDIAN_ROWS)


@stage
def wear_limit(
    model: Model, memory: Memory, index: int, residuals: Floats, registers: Floats, features: Floats
) -> None:
    """EWMA(m, A) - discount * a slow EWMA of m - origin, where that is positive. m is a running median of x, or of -x.

    It reads the scaled value itself, since wear that all sensors share leaves no residual. With a discount, a
    level that is rising counts for more than one that has long stood.
    """
    state, entry = memory.state[0], model.statistics[index]
    mean, previous, before_previous, accepted = registers[0], registers[1], registers[2], registers[3]
    reference = registers[4]
    for j in range(features.size):
        track = memory.tracks[j]
        features[j] = math.nan
        if state.reset >= ACCEPT:
            reference[j] = mean[j]
            beyond_origin = max((1.0 - entry.discount) * mean[j] - entry.origin, 0.0)
            accepted[j] = 0.0 if state.reset == REPAIR else beyond_origin
        if track.good_rows == 0 or state.unknown_regime:
            continue
        value = smooth = track.scaled if entry.kind == HIGH else -track.scaled
        if track.good_rows >= MEDIAN_ROWS:
            smooth = _median(value, previous[j], before_previous[j])
        before_previous[j] = previous[j]
        previous[j] = value
        mean[j] += (smooth - mean[j]) / min(track.good_rows, entry.window)
        reference[j] += (smooth - reference[j]) / min(track.good_rows, model.settings[0].reference_rows)
        if track.good_rows >= max(entry.window, MEDIAN_ROWS):
            features[j] = max(mean[j] - entry.discount * reference[j] - entry.origin - accepted[j], 0.0)


@stage
def beyond_range(
    model: Model, memory: Memory, index: int, residuals: Floats, registers: Floats, features: Floats
) -> None:
    """EWMA(how far the reading itself is outside its trained range, A), in deviations.

    Sensors that predict each other can leave their ranges together, and leave no residual. But while a condition is
    outside its own range, those with a model have a reason to be.
    """
    state, workspace = memory.state[0], memory.workspace
    means, accepted = registers[0], registers[1]
    pace = 1.0 / model.statistics[index].window
    has_reason = False
    for j in range(features.size):
        sensor, track = model.sensors[j], memory.tracks[j]
        if not workspace[SEEN, j]:
            features[j] = math.nan
            continue
        above = max(track.value - (sensor.high + max(accepted[j], 0.0)), 0.0)
        below = min(track.value - (sensor.low + min(accepted[j], 0.0)), 0.0)
        beyond = (above + below) / (model.scaling[state.regime, 1, j] * sensor.deviation)
        # The mean falls as soon as the reading is back, so a lone spike opens nothing.
        bound = abs(beyond) + BAND_UNITS * model.feature_units[index, j] / 2
        mean = min(max(means[j] + (beyond - means[j]) * pace, -bound), bound)
        means[j] = features[j] = mean if abs(mean) > _LEAST_MEAN else 0.0
        has_reason |= sensor.condition and beyond != 0.0
    for j in range(features.size if has_reason else 0):
        sensor = model.sensors[j]
        if sensor.first_term < sensor.last_term and not sensor.condition:
            features[j] *= 0.0


@kernel
def _median(first: float, second: float, third: float) -> float:
    return min(max(first, min(second, third)), max(second, third))
