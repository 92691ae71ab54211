"""Simple rules to beat, held to the same budget and adaptation by the same alarm kernel."""

import itertools

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.spec import Alarm, Budget, Preprocessing
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.dataset.splits import spaced_rows
from foreshock_trainer.scanning.runs import map_passes, trace_rows, tracks_at
from foreshock_trainer.stages.alarm.hazard import fit_hazard
from foreshock_trainer.stages.alarm.limits import best_limit, limit_scores, limit_sizes, rank_limits
from foreshock_trainer.stages.alarm.threshold import RuleReplay, threshold_for
from foreshock_trainer.stages.expected.fit import PARTS
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.features import second_moments

_CHUNK_ROWS = 512  # which stay in the cache
_HOTELLING_SHRINKAGE = 0.01
_LEVEL_RULE = Alarm(1.0, clear_ratio=0.9, on_delay_rows=2, off_delay_rows=3, update_rows=1)


def history_rule(data: Preprocessed, later: Cycles, budget: Budget) -> Flags:
    """No sensors: the time since the restart and the recent failures."""
    if not (data.cycles.deadlines >= 0).any():
        return np.zeros(len(later.timeline), bool)
    trace = trace_rows(data.spec, data.timeline)
    hazard, rule = fit_hazard(data.cycles, trace), Alarm(1.0, 1.0, on_delay_rows=1, off_delay_rows=1, update_rows=1)
    risks = (np.exp(hazard.risks(own)) for own in (trace, trace_rows(data.spec, later.timeline)))
    return _run(data, later, budget, rule, *risks)


def hotelling_rule(data: Preprocessed, later: Cycles, budget: Budget) -> Flags:
    """Its threshold, like the detector's, is set on each part as measured against the others."""
    rows, regime = spaced_rows(data.cycles.healthy), trace_rows(data.spec, data.timeline)["regime"]
    healthy, held_out = tracks_at(data.spec, data.timeline, rows, "scaled")[0], np.empty(len(data.timeline))
    for start, stop in itertools.pairwise([0, *rows[np.arange(1, PARTS) * len(rows) // PARTS], len(held_out)]):
        others, own = healthy[(rows < start) | (rows >= stop)], slice(start, stop)
        held_out[own] = hotelling_distances(data.spec, others, data.timeline.rows[own], regime[own])
    regime = trace_rows(data.spec, later.timeline)["regime"]
    return _run(
        data, later, budget, _LEVEL_RULE, held_out, hotelling_distances(data.spec, healthy, later.timeline.rows, regime)
    )


def hotelling_distances(spec: Preprocessing, healthy: Floats, rows: Floats, regime: Ints) -> Floats:
    """Hotelling's T = sqrt((x - m)' S^-1 (x - m)), where m and S are those of the `healthy` scaled levels."""
    centre = np.ma.masked_invalid(healthy).mean(axis=0).filled(0)
    whitening = np.linalg.inv(np.linalg.cholesky(second_moments(healthy - centre, _HOTELLING_SHRINKAGE))).T
    scaling, distances = kernel_model(spec).scaling, np.empty(len(rows))

    def measure(start: int) -> None:
        own = slice(start, start + _CHUNK_ROWS)
        mean, scale = scaling[regime[own] if spec.regimes else [0]].transpose(1, 0, 2)
        scaled = (rows[own, : len(spec.sensors)] - mean) / scale - centre
        whitened = (scaled if np.isfinite(scaled).all() else np.nan_to_num(scaled, copy=False)) @ whitening
        distances[own] = np.sqrt(np.einsum("ij,ij->i", whitened, whitened))

    map_passes(measure, range(0, len(rows), _CHUNK_ROWS), rows)
    return np.where(regime >= 0, distances, np.nan)


def limit_rule(data: Preprocessed, later: Cycles, budget: Budget, ceiling: Budget | None) -> Flags:
    """What a plant has today: the best fixed limit on one sensor, within the `ceiling` that the user gave, if any.

    Where no limit is worth its false alarms, the most telling sensor's is set to spend the budget.
    """
    if not (data.cycles.deadlines >= 0).any():
        return np.zeros(len(later.timeline), bool)
    silence = RuleReplay(data.spec, data.cycles, np.full(len(data.timeline), np.nan))
    tried = limit_sizes(data.spec, data.cycles, rank_limits(data.spec, data.cycles))
    limit = best_limit(tried.items(), silence, _LEVEL_RULE, ceiling)
    key = (limit.on, limit.window) if limit else next(iter(tried))
    sizes = limit_sizes(data.spec, later, [key[0]])[key]
    if limit is None:
        return _run(data, later, budget, _LEVEL_RULE, tried[key], sizes)
    return RuleReplay(data.spec, later, limit_scores(sizes, limit.height)).standing(_LEVEL_RULE)


def _run(data: Preprocessed, later: Cycles, budget: Budget, rule: Alarm, fitted: Floats, tested: Floats) -> Flags:
    threshold = threshold_for(RuleReplay(data.spec, data.cycles, fitted), rule, budget, data.cycles.horizon)
    return RuleReplay(data.spec, later, tested).standing(replace(rule, threshold=threshold, budget=budget))
