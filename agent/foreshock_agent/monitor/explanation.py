"""Why the score is high: which statistic, and each sensor's share of it."""

import math

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.monitor.messages import Reason, SensorShare, rounded
from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import CHANGE, DRIFT, KINDS, SPREAD, Memory

MAX_SENSORS_NAMED = 8
_REASONS: tuple[Reason, ...] = ("change", "drift", "spread")
# A statistic that is this close to the leading one may give the better explanation.
_CLOSE = 0.7


def explain(bundle: Bundle, memory: Memory) -> tuple[Reason, tuple[SensorShare, ...]]:
    model, state = bundle.kernel_model, memory.state[0]
    if math.isnan(state["score"]):
        return "change", ()
    weighted = np.fmax(model.settings[0]["gain"] * state["wmd"], 0.0)
    guarded = np.fmax(model.settings[0]["guard_gain"] * state["guard"], 0.0)
    kind = _leading_kind(np.maximum(weighted, guarded).tolist())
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
    return _REASONS[kind], _shares(bundle, terms, features * model.scaling[state["regime"], 1])


def _leading_kind(scores: list[float]) -> int:
    """Growing noise also shakes the means, and a step also moves the level, but not the other way round."""
    leader = max(range(KINDS), key=scores.__getitem__)
    if scores[SPREAD] > _CLOSE * scores[leader]:
        return SPREAD
    return CHANGE if leader == DRIFT and scores[CHANGE] > _CLOSE * scores[DRIFT] else leader


def _shares(bundle: Bundle, terms: Floats, changes: Floats) -> tuple[SensorShare, ...]:
    named = [j for j in np.argsort(-terms, kind="stable")[:MAX_SENSORS_NAMED].tolist() if terms[j] > 0]
    total = float(terms[named].sum())
    return tuple(
        SensorShare(bundle.spec.sensors[j].name, round(float(terms[j]) / total, 4), rounded(changes[j])) for j in named
    )
