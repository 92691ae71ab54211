"""The three things measured of each sensor, and the score made from them.

change  mean of the last A rows - mean of the A before (the paper's statistic)
drift   a short moving average - a slow reference, which may wander only as far as it did in training
        from the trained level, or from the level that a repair left (the anchor)
spread  log of the recent row-to-row movement over its trained size, where that is positive

Each gives a WMD over the selected sensors, and a guard: the largest single one among the others.
"""

import math

from foreshock_kernels.jit import kernel
from foreshock_kernels.records import CHANGE, DRIFT, KINDS, SPREAD, Memory, Model
from foreshock_kernels.wmd import DIFFERENCE, distance, slide, whiten

# A squared movement counts as at most this many variances, so one step or spike is not spread.
MOVEMENT_LIMIT = 9.0


@kernel
def measure_sensors(model: Model, memory: Memory) -> None:
    """Fill `memory.features`, with NaN where a sensor has not been usable for a whole window."""
    settings, features = model.settings[0], memory.features
    smooth = features[KINDS]
    for j in range(model.sensors.size):
        track = memory.tracks[j]
        smooth[j] = track.scaled
        if settings.despike and track.good_rows >= 3:
            low, high = min(track.previous, track.before_previous), max(track.previous, track.before_previous)
            smooth[j] = min(max(track.scaled, low), high)
    slide(memory.window, smooth)

    levels_known = not memory.state[0].unknown_regime
    for j in range(model.sensors.size):
        sensor, track = model.sensors[j], memory.tracks[j]
        rows = track.good_rows
        features[CHANGE, j] = memory.window[DIFFERENCE, j] if rows >= 2 * settings.window[CHANGE] else math.nan
        features[DRIFT, j] = features[SPREAD, j] = math.nan
        if rows == 0 or not levels_known:
            continue
        if settings.window[DRIFT] > 0:
            track.reference_rows = min(track.reference_rows + 1, settings.reference_rows)
            track.level += (smooth[j] - track.level) / min(rows, settings.window[DRIFT])
            track.reference += (smooth[j] - track.reference) / track.reference_rows
            if rows >= settings.window[DRIFT]:
                if math.isnan(track.anchor):
                    track.anchor = track.reference
                low, high = min(track.anchor, 0.0) - sensor.wander, max(track.anchor, 0.0) + sensor.wander
                features[DRIFT, j] = track.level - min(max(track.reference, low), high)
        if settings.window[SPREAD] > 0:
            if rows == 1:
                track.variance = 1.0
            elif track.missed == 0:
                movement = ((track.scaled - track.previous) / sensor.noise) ** 2
                movement = min(movement, MOVEMENT_LIMIT * max(track.variance, 1.0))
                track.variance += (movement - track.variance) / settings.window[SPREAD]
            features[SPREAD, j] = 0.5 * math.log(track.variance) if track.variance > 1.0 else 0.0


@kernel
def score_row(model: Model, memory: Memory) -> None:
    """The largest of the statistics, each brought to the threshold's scale. NaN when there is none."""
    settings, state = model.settings[0], memory.state[0]
    score, leader = -1.0, CHANGE
    for kind in range(KINDS):
        state.wmd[kind] = state.guard[kind] = math.nan
        if settings.window[kind] == 0:
            continue
        state.wmd[kind] = _selected_distance(model, memory, kind)
        state.guard[kind] = _largest_other(model, memory, kind)
        for scaled in (settings.gain[kind] * state.wmd[kind], settings.guard_gain[kind] * state.guard[kind]):
            if scaled > score:
                score, leader = scaled, kind
    state.score = score if score >= 0.0 else math.nan
    _await_the_leader(model, memory, leader)


@kernel
def _await_the_leader(model: Model, memory: Memory, leader: int) -> None:
    """After a gap or a change of regime, a low score clears no alarm until the window behind it is full again."""
    state, alarm = memory.state[0], memory.alarm[0]
    if state.score >= model.rule[0].clear_ratio * alarm.threshold:
        state.leader_rows = model.settings[0].window[leader] * (2 if leader == CHANGE else 1)
    elif alarm.standing:
        for track in memory.tracks:
            if track.good_rows >= state.leader_rows:
                return
        state.score = math.nan


@kernel
def _selected_distance(model: Model, memory: Memory, kind: int) -> float:
    gathered, present = memory.features[KINDS, : model.selected.size], memory.present[kind]
    any_present = changed = False
    for i in range(model.selected.size):
        feature = memory.features[kind, model.selected[i]]
        here = not math.isnan(feature)
        changed |= here != present[i]
        any_present |= here
        present[i], gathered[i] = here, feature if here else 0.0
    if changed:
        whiten(model.covariance[kind], model.weights, present, memory.whitening[kind])
    return distance(memory.whitening[kind], gathered) if any_present else math.nan


@kernel
def _largest_other(model: Model, memory: Memory, kind: int) -> float:
    largest = -1.0
    for j in range(model.sensors.size):
        sensor = model.sensors[j]
        # Drifting is what a sensor with no settled level does in health.
        if not sensor.selected and not (kind == DRIFT and math.isinf(sensor.wander)):
            size = abs(memory.features[kind, j]) / sensor.typical[kind]
            if size > largest:
                largest = size
    return largest if largest >= 0.0 else math.nan
