"""Why the score is high: which statistic, and each sensor's share of it."""

import math

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.monitor.messages import Reason, SensorShare, rounded
from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import DRIFT, KINDS, SPREAD, Memory
from foreshock_kernels.wmd import recent_samples

MAX_SENSORS_NAMED = 8
_REASONS: tuple[Reason, ...] = ("change", "drift", "spread")
# A statistic that is this close to the leading one may give the better explanation.
_CLOSE = 0.7
# In variances of what the step leaves unexplained.
_STEP_EVIDENCE = 20.0


def explain(bundle: Bundle, memory: Memory) -> tuple[Reason, tuple[SensorShare, ...]]:
    model, state = bundle.kernel_model, memory.state[0]
    if math.isnan(state["score"]):
        return "change", ()
    weighted = np.fmax(model.settings[0]["gain"] * state["wmd"], 0.0)
    guarded = np.fmax(model.settings[0]["guard_gain"] * state["guard"], 0.0)
    scores = np.maximum(weighted, guarded).tolist()
    leader = max(range(KINDS), key=scores.__getitem__)
    # Growing noise also shakes the means, but not the other way round.
    kind = SPREAD if scores[SPREAD] > _CLOSE * scores[leader] else leader
    features = np.where(np.isnan(memory.features[kind]), 0.0, memory.features[kind])
    if weighted[kind] >= guarded[kind]:
        # The squared WMD is the sum of these terms. One that is negative only offsets a correlated sensor.
        whitening, selected = memory.whitening[kind], features[model.selected]
        terms = np.zeros(len(features))
        terms[model.selected] = np.maximum(selected * (whitening @ selected @ whitening), 0.0)
    else:
        unguarded = model.sensors["selected"] | (np.isinf(model.sensors["wander"]) & (kind == DRIFT))
        terms = np.where(unguarded, 0.0, features / model.sensors["typical"][:, kind]) ** 2
    if kind == SPREAD:
        features = np.expm1(features) * model.sensors["noise"] / math.sqrt(2)
    reason = _REASONS[kind]
    # A step moves the level too, and often lifts the drift over the threshold first.
    if kind == DRIFT and _has_stepped(memory, int(terms.argmax())):
        reason = "change"
    return reason, _shares(bundle, terms, features * model.scaling[state["regime"], 1])


def _has_stepped(memory: Memory, sensor: int) -> bool:
    """Whether the best single step fits the sensor's last two windows clearly better than a line."""
    values = recent_samples(memory.window, sensor)[-int(memory.tracks[sensor]["good_rows"]) :]
    count = len(values)
    if count < 4:
        return False
    centred, position = values - values.mean(), np.arange(count) - (count - 1) / 2
    before = np.arange(1, count)
    by_step = (np.cumsum(centred)[:-1] ** 2 * count / (before * (count - before))).max()
    by_line = (centred @ position) ** 2 / (position @ position)
    return bool(by_step - by_line > _STEP_EVIDENCE * (centred @ centred - by_step) / (count - 2))


def _shares(bundle: Bundle, terms: Floats, changes: Floats) -> tuple[SensorShare, ...]:
    named = [j for j in np.argsort(-terms, kind="stable")[:MAX_SENSORS_NAMED].tolist() if terms[j] > 0]
    total = float(terms[named].sum())
    return tuple(
        SensorShare(bundle.spec.sensors[j].name, round(float(terms[j]) / total, 4), rounded(changes[j])) for j in named
    )
