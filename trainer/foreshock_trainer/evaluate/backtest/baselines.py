"""Simple rules to beat, held to the same budget and adaptation by the same alarm kernel."""

import itertools
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Alarm, Budget, Preprocessing
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.data.settings.plan import Plan
from foreshock_trainer.scanning.runs import map_passes, trace_rows, tracks_at
from foreshock_trainer.stages.alarm.hazard import fit_hazard
from foreshock_trainer.stages.alarm.limits import best_limit, limit_norms, limit_scores, rank_limits
from foreshock_trainer.stages.alarm.threshold import RuleReplay, threshold_for
from foreshock_trainer.stages.expected.fit import QUARTERS
from foreshock_trainer.stages.methods.paper import fit_paper
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import second_moments

_CHUNK_ROWS = 512  # which stay in the cache
_HOTELLING_SHRINKAGE = 0.01
_AT_ONCE_RULE = Alarm(1.0, clear_ratio=1.0, on_delay_rows=1, off_delay_rows=1, update_rows=1)
_LEVEL_RULE = Alarm(1.0, clear_ratio=0.9, on_delay_rows=2, off_delay_rows=3, update_rows=1)

# A fitted rule: where its alarm stands on other cycles. It holds on to none of the rows that it was fitted on.
Baseline = Callable[[Cycles], Flags]


def history_rule(data: Preprocessed, budget: Budget) -> Baseline:
    """No sensors: the time since the restart and the recent failures."""
    if not (data.cycles.deadlines >= 0).any():
        return _never
    spec, trace = data.spec, trace_rows(data.spec, data.timeline)
    hazard = fit_hazard(data.cycles, trace)

    def risks(later: Cycles) -> Floats:
        return np.exp(hazard.risks(trace_rows(spec, later.timeline)))

    return _spending(data, budget, _AT_ONCE_RULE, np.exp(hazard.risks(trace)), risks)


def hotelling_rule(data: Preprocessed, budget: Budget) -> Baseline:
    """Its threshold, like the detector's, is set on each part as measured against the others."""
    spec, rows = data.spec, spaced_rows(data.cycles.healthy)
    (healthy,) = tracks_at(spec, data.timeline, rows, "scaled")
    regime = trace_rows(spec, data.timeline)["regime"]
    held_out = np.empty(len(data.timeline))
    borders = rows[np.arange(1, QUARTERS) * len(rows) // QUARTERS]
    for start, stop in itertools.pairwise([0, *borders, len(held_out)]):
        part = slice(start, stop)
        others = healthy[(rows < start) | (rows >= stop)]
        held_out[part] = hotelling_distances(spec, others, data.timeline.rows[part], regime[part])

    def distances(later: Cycles) -> Floats:
        return hotelling_distances(spec, healthy, later.timeline.rows, trace_rows(spec, later.timeline)["regime"])

    return _spending(data, budget, _LEVEL_RULE, held_out, distances)


def hotelling_distances(spec: Preprocessing, healthy: Floats, rows: Floats, regime: Ints) -> Floats:
    """Hotelling's T = sqrt((x - m)' S^-1 (x - m)), where m and S are those of the `healthy` scaled levels.

    It is the Mahalanobis distance of Zhao and Pan's equation 14.
    """
    centre = np.ma.masked_invalid(healthy).mean(axis=0).filled(0)
    covariance = second_moments(healthy - centre, _HOTELLING_SHRINKAGE)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    scaling = kernel_model(spec).scaling
    distances = np.empty(len(rows))

    def measure(start: int) -> None:
        own = slice(start, start + _CHUNK_ROWS)
        regimes = regime[own] if spec.regimes else [0]
        mean, scale = scaling[regimes].transpose(1, 0, 2)
        scaled = (rows[own, : len(spec.sensors)] - mean) / scale - centre
        if not np.isfinite(scaled).all():
            np.nan_to_num(scaled, copy=False)  # a missing reading counts as its mean
        whitened = scaled @ whitening
        distances[own] = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))

    map_passes(measure, range(0, len(rows), _CHUNK_ROWS), rows)
    return np.where(regime >= 0, distances, np.nan)


def limit_rule(data: Preprocessed, budget: Budget, ceiling: Budget | None) -> Baseline:
    """What a plant has today: the best fixed limit on one sensor, within the `ceiling` that the user gave, if any.

    Where no limit is worth its false alarms, the most telling sensor's is set to spend the budget.
    """
    if not (data.cycles.deadlines >= 0).any():
        return _never
    spec = data.spec
    silence = RuleReplay(spec, data.cycles, np.full(len(data.timeline), np.nan))
    tried = limit_norms(spec, data.cycles, rank_limits(spec, data.cycles))
    limit = best_limit(tried.items(), silence, _LEVEL_RULE, ceiling)
    key = (limit.on, limit.window) if limit else next(iter(tried))

    def sizes(later: Cycles) -> Floats:
        return limit_norms(spec, later, [key[0]])[key]

    if limit is None:
        return _spending(data, budget, _LEVEL_RULE, tried[key], sizes)
    return lambda later: RuleReplay(spec, later, limit_scores(sizes(later), limit.height)).standing(_LEVEL_RULE)


def paper_rule(data: Preprocessed, plan: Plan) -> Baseline:
    """The paper's detector, at its own threshold."""
    spec = fit_paper(data, plan).spec
    return lambda later: trace_rows(spec, later.timeline)["alarm"]


def _never(later: Cycles) -> Flags:
    return np.zeros(len(later.timeline), bool)


def _spending(
    data: Preprocessed, budget: Budget, rule: Alarm, fitted: Floats, scores_of: Callable[[Cycles], Floats]
) -> Baseline:
    """The rule with the threshold that spends the budget on the `fitted` scores."""
    spec = data.spec
    threshold = threshold_for(RuleReplay(spec, data.cycles, fitted), rule, budget, data.cycles.horizon)
    rule = replace(rule, threshold=threshold, budget=budget)
    return lambda later: RuleReplay(spec, later, scores_of(later)).standing(rule)
