"""Why the whole machine's score is high: which statistic, and each sensor's part in it."""

import math

from foreshock_kernels.arrays import Floats
from foreshock_kernels.isolation import isolate
from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.readings import expected_value, held_value
from foreshock_kernels.records import MAX_NORM, WMD, Memory, Model
from foreshock_kernels.statistics import CHANGE, DRIFT, HIGH, LEVEL, LOW, SPREAD
from foreshock_kernels.wmd import recent_sample

# For each sensor: its term in the squared size, and in its own units its change, value and expected value.
PARTS = TERM, MOVED, VALUE, EXPECTED = range(4)

# A statistic that is this close to the leading one may give the better explanation. Where the budget is a ceiling,
# `spread` is held to a wider band than the others, and so need not come as close.
_CLOSE, _CLOSE_UNDER_A_CEILING = 0.7, 0.58
# How much more of a window's sum of squares a step must explain than a line, in variances of what is left.
_STEP_EVIDENCE = 20.0
_LEAST_STEP_ROWS = 4


@kernel
def explain(model: Model, memory: Memory, directions: Floats, parts: Floats) -> int:
    """Fill `parts`, [part, sensor], and give the kind of statistic that tells it best."""
    leader = _leader(model, memory)
    features = memory.workspace[0]
    kind, units = model.statistics[leader].kind, model.feature_units[leader]
    for j in range(features.size):
        features[j] = 0.0 if math.isnan(memory.features[leader, j]) else memory.features[leader, j]
    if model.inputs.size and kind not in (SPREAD, HIGH, LOW):
        isolate(directions, units, features, parts)
    factors, norms = model.factors, memory.norms
    wmd_leads = _score(factors, norms, leader, WMD) >= _score(factors, norms, leader, MAX_NORM)
    by_wmd = wmd_leads and not model.inputs.size
    for j in range(features.size):
        parts[TERM, j] = 0.0 if by_wmd or math.isnan(units[j]) else (features[j] / units[j]) ** 2
    if by_wmd:
        _wmd_terms(model, memory, leader, features, parts[TERM])
    _in_own_units(model, memory, kind, features, parts)
    # A step moves the level too, and often lifts the drift over the threshold first.
    if kind in (DRIFT, LEVEL) and has_stepped(model, memory, _largest(parts[TERM])):
        return CHANGE
    return int(kind)


@kernel
def _score(factors: Floats, norms: Floats, index: int, which: int) -> float:
    score: float = factors[index, which] * norms[index, which]
    return 0.0 if math.isnan(score) else score


@stage
def _leader(model: Model, memory: Memory) -> int:
    factors, norms = model.factors, memory.norms
    leader, most = 0, 0.0
    close = _CLOSE_UNDER_A_CEILING if model.rule.size and model.rule[0].ceiling else _CLOSE
    for index in range(model.statistics.size):
        score = max(_score(factors, norms, index, WMD), _score(factors, norms, index, MAX_NORM))
        # Growing noise also shakes the means, but not the other way round.
        score /= close if model.statistics[index].kind == SPREAD else 1.0
        if score > most:
            leader, most = index, score
    return leader


@stage
def _wmd_terms(model: Model, memory: Memory, leader: int, features: Floats, terms: Floats) -> None:
    """d * (M' M d), whose sum is the squared WMD. One that is negative only offsets a correlated sensor."""
    whitening, selected = memory.whitening[leader], model.selected
    for i in range(selected.size):
        whitened = 0.0
        for k in range(i + 1):
            whitened += whitening[i, k] * features[selected[k]]
        for k in range(i + 1):
            terms[selected[k]] += whitened * whitening[i, k]
    for j in selected:
        terms[j] = max(terms[j] * features[j], 0.0)


@stage
def _in_own_units(model: Model, memory: Memory, kind: int, features: Floats, parts: Floats) -> None:
    state = memory.state[0]
    scale = model.scaling[state.regime, 1]
    for j in range(features.size):
        sensor, track = model.sensors[j], memory.tracks[j]
        if kind == SPREAD:
            moved = math.expm1(features[j]) * sensor.noise / math.sqrt(2) * sensor.deviation
        elif kind == HIGH:
            moved = features[j]
        elif kind == LOW:
            moved = -features[j]
        else:
            moved = features[j] * sensor.deviation
        parts[MOVED, j] = moved * scale[j]
        parts[VALUE, j] = held_value(sensor, track)
        parts[EXPECTED, j] = expected_value(model.scaling, state, sensor, track, j)


@kernel
def _largest(terms: Floats) -> int:
    place = 0
    for j in range(terms.size):
        if terms[j] > terms[place]:
            place = j
    return place


@stage
def has_stepped(model: Model, memory: Memory, sensor: int) -> bool:
    """In the first change statistic's windows. Python calls it too, so it reads fields by name."""
    for entry in model.statistics:
        if entry["kind"] == CHANGE:
            window = memory.registers[entry["first_register"] : entry["last_register"]]
            good_rows = memory.tracks[sensor]["good_rows"]
            return fits_a_step(window, sensor, min(good_rows, entry["span"]) if good_rows else entry["span"])
    return False


@kernel
def fits_a_step(window: Floats, sensor: int, count: int) -> bool:
    """Whether the best single step fits the sensor's last `count` samples clearly better than a line.

    With S the sum of the first k of n centred samples, a step after them explains S^2 n / (k (n - k)).
    """
    if count < _LEAST_STEP_ROWS:
        return False
    mean = 0.0
    for back in range(count):
        mean += recent_sample(window, sensor, back) / count
    total = squares = slope = by_step = 0.0
    for before in range(1, count + 1):
        centred = recent_sample(window, sensor, count - before) - mean
        total += centred
        squares += centred**2
        slope += centred * (before - (count + 1) / 2)
        if before < count:
            by_step = max(by_step, total**2 * count / (before * (count - before)))
    by_line = slope**2 / (count * (count**2 - 1) / 12)
    return by_step - by_line > _STEP_EVIDENCE * (squares - by_step) / (count - 2)
