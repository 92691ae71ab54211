"""What an answer does to one sensor in the kernels' memory. No other sensor's normal level moves."""

import numpy as np

from foreshock_kernels.arrays import Floats
from foreshock_kernels.evidence import QUIET
from foreshock_kernels.records import NORMAL, Memory, Model
from foreshock_kernels.statistics import DRIFT, HIGH, KINDS, LEVEL, LOW, RANGE, SPREAD

# A reading accepted outside its trained range moves that range's end this many times as far, so that it lies within.
ACCEPTED_RANGE = 1.5
_REGISTERS = [kind.registers for kind in KINDS.values()]


def accept_sensor(model: Model, memory: Memory, sensor: int) -> None:
    """Its level, and its noise if that has grown, are learnt afresh from the rows that follow."""
    track = memory.tracks[sensor]
    is_watched = not model.sensors[sensor]["condition"]
    track["corrects_inputs"] |= is_watched and _drags_others(model, memory, sensor)
    if _is_noisy(model, memory, sensor):
        for noisy in (sensor, *_targets(model, sensor)):
            _accept_noise(model, memory, noisy, is_source=noisy == sensor)
    _forget_fault(model, memory, sensor)
    if is_watched:
        track["offset"] = track["residual"]
        track["offset_rows"] = 0
        track["learning"] = True
    for index in _statistics(model, RANGE):
        entry = model.sensors[sensor]
        beyond = track["value"] - np.clip(track["value"], entry["low"], entry["high"])
        _register(model, memory, index, "accepted")[sensor] = ACCEPTED_RANGE * np.nan_to_num(beyond)
    for index in _statistics(model, HIGH, LOW):
        entry = model.statistics[index]
        mean = _register(model, memory, index, "mean")[sensor]
        _register(model, memory, index, "reference")[sensor] = mean
        _register(model, memory, index, "accepted")[sensor] = max((1 - entry["discount"]) * mean - entry["origin"], 0)


def repair_sensor(model: Model, memory: Memory, sensor: int) -> None:
    """Its evidence starts afresh, against the same normal level as before."""
    _forget_fault(model, memory, sensor)
    memory.tracks[sensor]["learning"] = False


def resume_finding(model: Model, memory: Memory, sensor: int, severity: int, distance: float, is_noise: bool) -> None:
    """Take over a finding from another bundle, as if this one had seen that `distance`, in the sensor's units."""
    finding = memory.findings[sensor]
    deviations = resume_evidence(model, memory, sensor, distance, is_noise)
    finding["severity"] = severity
    finding["distance"] = deviations
    finding["told_distance"] = finding["peak_distance"] = abs(deviations)
    finding["was_answered"] = True  # if it ends at once, that is no false alarm of this bundle's
    for index in _statistics(model, SPREAD if is_noise else LEVEL):
        finding["statistic"] = index


def resume_evidence(model: Model, memory: Memory, sensor: int, distance: float, is_noise: bool) -> float:
    """Fill its statistics as if they had seen that `distance`, in its units. Returns the distance in deviations."""
    entry = model.sensors[sensor]
    deviations = float(distance / (entry["deviation"] * model.scaling[memory.state[0]["regime"], 1, sensor]))
    for index in _statistics(model, SPREAD if is_noise else LEVEL):
        if is_noise:
            _register(model, memory, index, "variance")[sensor] = 1 + 2 * (deviations / entry["noise"]) ** 2
        else:
            _register(model, memory, index, "mean")[sensor] = deviations
            _register(model, memory, index, "recent")[sensor] = deviations
    return deviations


def _forget_fault(model: Model, memory: Memory, sensor: int) -> None:
    """Also the drag that the fault has put on the sensors that it helps to predict."""
    fault = memory.tracks[sensor]["residual"] - memory.tracks[sensor]["offset"]
    for drag, target in zip(_drags(model, sensor), _targets(model, sensor), strict=True):
        # Their lagged effects still hold the faulty input. A margin fades just as those do.
        by_lag = np.abs(np.diff(model.drag_slopes[drag, :-1], prepend=0.0) * fault)
        memory.effects[target, 1] += by_lag * model.sensors[target]["deviation"]
        memory.tracks[target]["margin"] = memory.effects[target, 1].sum()
        if memory.findings[target]["severity"] == NORMAL:
            _remove_drag(model, memory, target, model.drag_slopes[drag, -2] * fault)
    _empty_windows(model, memory, sensor)
    for index in _statistics(model, LEVEL):
        _register(model, memory, index, "mean")[sensor] = 0.0
        _register(model, memory, index, "recent")[sensor] = 0.0
    for index in _statistics(model, RANGE):
        _register(model, memory, index, "mean")[sensor] = 0.0
    quiet = memory.findings[sensor]
    for field in ("severity", "over", "under", "recheck_rows", "rows_past_band", "told_distance", "peak_distance"):
        quiet[field] = 0
    quiet["quiet_slot"] = memory.state[0]["slot"]
    quiet["was_answered"] = False


def _remove_drag(model: Model, memory: Memory, target: int, drag: float) -> None:
    """Only a mean that lies on the side of the drag can have come from it."""
    _empty_windows(model, memory, target)
    for index in _statistics(model, LEVEL):
        for name in ("mean", "recent"):
            means = _register(model, memory, index, name)
            if means[target] * drag > 0:
                means[target] = np.sign(drag) * max(abs(means[target]) - 2 * abs(drag), 0.0)


def _empty_windows(model: Model, memory: Memory, sensor: int) -> None:
    memory.tracks[sensor]["good_rows"] = 0
    for index in _statistics(model, SPREAD):
        _register(model, memory, index, "variance")[sensor] = 0.0
    for index in _statistics(model, DRIFT):
        _register(model, memory, index, "reference_rows")[sensor] = 0.0
        _register(model, memory, index, "anchor")[sensor] = np.nan


def _accept_noise(model: Model, memory: Memory, sensor: int, is_source: bool) -> None:
    """A noisy input makes others' residuals noisy. They learn that too, unless they have a finding of their own."""
    track = memory.tracks[sensor]
    if is_source or (memory.findings[sensor]["severity"] == NORMAL and _is_noisy(model, memory, sensor)):
        variances = [_register(model, memory, index, "variance")[sensor] for index in _statistics(model, SPREAD)]
        track["accepted_noise"] = max(variances)
        track["learns_noise"] = track["learning"] = True
        track["offset_rows"] = 0


def _is_noisy(model: Model, memory: Memory, sensor: int) -> bool:
    for index in _statistics(model, SPREAD):
        variance = _register(model, memory, index, "variance")[sensor]
        if 0.5 * np.log(max(variance, 1.0)) >= QUIET * model.bands[index, sensor]:
            return True
    return False


def _drags_others(model: Model, memory: Memory, sensor: int) -> bool:
    """Whether the others read as if this sensor alone had moved, rather than following it as they should.

    Only then must their models take it less its offset.
    """
    tracks, targets = memory.tracks, _targets(model, sensor)
    residuals = (tracks["scaled"] - tracks["expected"]) / model.sensors["deviation"] - tracks["offset"]
    drags_by_age = model.drag_slopes[_drags(model, sensor), :-1].T * residuals[sensor]
    if_dragged = ((residuals[targets] - drags_by_age) ** 2).sum(axis=1)
    if_following = (residuals[targets] ** 2).sum()
    return bool((if_dragged < if_following).any())


def _drags(model: Model, sensor: int) -> list[int]:
    return list(range(model.sensors[sensor]["first_drag"], model.sensors[sensor]["last_drag"]))


def _targets(model: Model, sensor: int) -> list[int]:
    return [int(model.drag_targets[drag]) for drag in _drags(model, sensor)]


def _statistics(model: Model, *kinds: int) -> list[int]:
    return [index for index, entry in enumerate(model.statistics) if entry["kind"] in kinds and entry["window"]]


def _register(model: Model, memory: Memory, index: int, name: str) -> Floats:
    """A view, with a value for each sensor."""
    entry = model.statistics[index]
    register: Floats = memory.registers[entry["first_register"] + _REGISTERS[entry["kind"]].index(name)]
    return register
