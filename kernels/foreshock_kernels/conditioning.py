"""From a raw row to scaled sensors: holding, stuck sensors, regimes, stops and failures.

A row holds the sensors, then the regime columns, then the running signal if there is one. Its last
column is the failure. NaN is a missing value and infinity a bad one.
"""

import math

from foreshock_kernels.arrays import Floats
from foreshock_kernels.jit import kernel
from foreshock_kernels.records import DOWN, MONITORED, SETTLING, STOPPED, Memory, Model

# Far past any threshold, and small enough that squares and sums stay finite and exact enough.
SCALED_LIMIT = 1e6


@kernel
def take_samples(model: Model, memory: Memory, row: Floats, elapsed: int) -> bool:
    """Hold each sensor's last value for a bounded time, and say whether any sensor gave a new one."""
    fresh = False
    for j in range(model.sensors.size):
        sensor, track, value = model.sensors[j], memory.tracks[j], row[j]
        if math.isfinite(value):
            track.flat = track.flat + 1 if value == track.value else 0
            track.outside = 0 if sensor.low <= value <= sensor.high else track.outside + 1
            track.value, track.missed, track.bad, fresh = value, 0, False, True
        else:
            track.missed += elapsed
            track.bad = track.bad or math.isinf(value)
        held = track.missed <= sensor.hold and not math.isnan(track.value)
        track.usable = held and not 0 < sensor.flat_limit <= track.flat
    return fresh


@kernel
def follow_machine(model: Model, memory: Memory, row: Floats, elapsed: int, fresh: bool) -> None:
    """Move between down, stopped, settling and monitored. Settling counts from the restart."""
    settings, state = model.settings[0], memory.state[0]
    state.age += elapsed
    state.settle_left -= elapsed
    state.recent_failures *= settings.failure_decay if elapsed == 1 else settings.failure_decay**elapsed
    if settings.has_running:
        signal = row[model.sensors.size + model.regimes.shape[2]]
        if math.isfinite(signal):
            state.running = signal > settings.running_above or signal == settings.running_equals
            state.running_heard = True

    failed = row[row.size - 1] == 1.0
    state.new_failure = failed and state.phase != DOWN
    if state.new_failure:
        state.failures += 1
        state.recent_failures += 1.0
        state.repaired = True
    if failed or (state.phase == DOWN and not fresh):
        state.phase = DOWN
        return
    if not state.running:
        state.phase = STOPPED
        return

    if state.phase >= STOPPED:
        state.phase, state.settle_left = SETTLING, settings.settle
        if state.repaired:
            state.age = 0
        _start_run(memory)
    if state.phase == SETTLING and state.settle_left <= 0:
        _start_run(memory)
        state.phase, state.repaired = MONITORED, False


@kernel
def _start_run(memory: Memory) -> None:
    """Empty the windows, and after a repair also forget the last cycle's levels."""
    state = memory.state[0]
    empty_windows(memory)
    for track in memory.tracks:
        track.flat = track.outside = 0
        if state.repaired:
            track.reference_rows, track.anchor = 0, math.nan
    if state.repaired:
        state.rul_steps = state.rul_block = state.cycle_rows = 0


@kernel
def empty_windows(memory: Memory) -> None:
    for track in memory.tracks:
        track.good_rows = 0


@kernel
def follow_regime(model: Model, memory: Memory, row: Floats) -> None:
    """Find the nearest known regime. A planned change empties the windows, so it is no alarm."""
    settings, state = model.settings[0], memory.state[0]
    columns = model.regimes.shape[2]
    if columns == 0:
        return
    now, entered = memory.set_points[0], memory.set_points[1]
    for c in range(columns):
        if math.isfinite(row[model.sensors.size + c]):
            now[c] = row[model.sensors.size + c]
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
        for track in memory.tracks:
            track.reference_rows = 0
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


@kernel
def scale_sensors(model: Model, memory: Memory) -> None:
    """Standardise by the regime's mean and scale. An unusable sensor keeps its last scaled value."""
    state = memory.state[0]
    mean, scale = model.scaling[state.regime, 0], model.scaling[state.regime, 1]
    for j in range(model.sensors.size):
        track = memory.tracks[j]
        track.before_previous, track.previous = track.previous, track.scaled
        if track.usable:
            track.scaled = min(max((track.value - mean[j]) / scale[j], -SCALED_LIMIT), SCALED_LIMIT)
        track.good_rows = track.good_rows + 1 if track.usable and state.regime_wait == 0 else 0
