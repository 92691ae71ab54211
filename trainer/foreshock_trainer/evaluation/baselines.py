"""Simple rules to beat, held to the same budget by the same alarm kernel."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Alarm, Budget, Spec
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.detection.budgets import Replay, adaptive, threshold_for
from foreshock_trainer.detection.failure_history import fit_hazard
from foreshock_trainer.detection.features import second_moments, spaced_rows, tracks_at
from foreshock_trainer.detection.groundwork import Groundwork
from foreshock_trainer.offline.cycles import Cycles
from foreshock_trainer.offline.runs import trace_rows

_CHUNK_ROWS = 50_000


def history_rule(ground: Groundwork, later: Cycles, budget: Budget) -> Flags:
    """No sensors: the time since the restart and the recent failures."""
    if not (ground.cycles.deadlines >= 0).any():
        return np.zeros(len(later.timeline), bool)
    hazard = fit_hazard(ground.cycles, trace_rows(ground.spec, ground.timeline))
    rule = Alarm(1.0, clear_ratio=1.0, on_delay_rows=1, off_delay_rows=1, update_rows=1)
    return _run(ground, later, budget, rule, lambda c: np.exp(hazard.risks(trace_rows(ground.spec, c.timeline))))


def hotelling_rule(ground: Groundwork, later: Cycles, budget: Budget) -> Flags:
    """Hotelling's T: the Mahalanobis distance of all the sensors' levels from their healthy means."""
    spec = ground.spec
    healthy = tracks_at(spec, ground.timeline, spaced_rows(ground.cycles.healthy), "scaled")
    whitening = np.linalg.inv(np.linalg.cholesky(second_moments(healthy, shrinkage=0.01))).T
    rule = Alarm(1.0, clear_ratio=0.9, on_delay_rows=2, off_delay_rows=3, update_rows=1)
    return _run(ground, later, budget, rule, lambda cycles: _level_distances(spec, cycles, whitening))


def _level_distances(spec: Spec, cycles: Cycles, whitening: Floats) -> Floats:
    timeline = cycles.timeline
    regimes = trace_rows(spec, timeline)["regime"]
    scaling = Bundle(spec).kernel_model.scaling
    distances = np.empty(len(timeline))
    for start in range(0, len(timeline), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        mean, scale = scaling[regimes[rows]].transpose(1, 0, 2)
        scaled = np.nan_to_num((timeline.rows[rows, : len(spec.sensors)] - mean) / scale)
        distances[rows] = np.linalg.norm(scaled @ whitening, axis=1)
    return np.where(regimes >= 0, distances, np.nan)


def _run(ground: Groundwork, later: Cycles, budget: Budget, rule: Alarm, score: Callable[[Cycles], Floats]) -> Flags:
    fitted, tested = (
        Replay(ground.spec, cycles, score(cycles), np.full(len(cycles.timeline), -np.inf))
        for cycles in (ground.cycles, later)
    )
    threshold = threshold_for(fitted, rule, budget, ground.cycles.horizon)
    return tested.standing(replace(rule, threshold=threshold, budget=adaptive(budget, ground.spec)))
