"""The default detector's statistics: their sensors, windows, weights and covariances."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Spec
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.records import CHANGE
from foreshock_trainer.detection.blocks import find_blocks
from foreshock_trainer.detection.features import SAMPLE_ROWS, second_moments
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.detection.groundwork import Groundwork, as_matrix
from foreshock_trainer.detection.relevance import rank_sensors
from foreshock_trainer.detection.weights import derivative_weights, find_precursors
from foreshock_trainer.detection.windows import choose_windows, usual_windows, with_windows
from foreshock_trainer.training.plan import MIN_FAILURES, Plan

# With no failures to choose by, this many sensors share the WMD and any others are left to the guard.
MAX_UNRANKED = 16


def fit_statistics(ground: Groundwork, plan: Plan) -> Fitted:
    """A detector with equal gains and no threshold."""
    blocks = find_blocks(ground.cycles)
    supervised = min(blocks.failing.sum(), (~blocks.failing).sum()) >= MIN_FAILURES
    windows = (
        choose_windows(ground, blocks, plan.window_rows) if supervised else usual_windows(ground, plan.window_rows)
    )
    spec, healthy = with_windows(ground, windows, SAMPLE_ROWS)
    relevance, precursors = None, []
    if supervised:
        relevance = rank_sensors(spec, ground.timeline, blocks, plan.ard_cut, plan.max_sensors, plan.seed)
        selected = relevance.selected
        precursors = find_precursors(spec, ground.cycles, selected, windows[CHANGE])
    else:
        selected = _most_correlated(healthy[:, CHANGE], plan.max_sensors or MAX_UNRANKED)
    # Half the weight is spread evenly: a sensor that drifts or grows noisy has no steep derivative.
    weights = (derivative_weights(precursors, len(selected)) + 1 / len(selected)) / 2
    names = [spec.sensors[index].name for index in selected]
    spec = with_weights(spec, healthy, dict(zip(names, weights.tolist(), strict=True)))
    lengths = ", ".join(f"{name} {rows or 'off'}" for name, rows in zip(spec.statistics, windows, strict=True))
    notes = [f"Windows in rows: {lengths}."]
    if spec.detector.drift is None:
        notes.append("Slow drift is not watched: the history is too short to show how far the sensors wander.")
    return Fitted(spec, relevance, precursors, notes)


def with_weights(spec: Spec, healthy: Floats, weights: dict[str, float]) -> Spec:
    """These sensors in each WMD, with the covariances of their `healthy` features."""
    selected = [spec.sensor_names.index(name) for name in weights]
    statistics = {
        name: replace(statistic, covariance=as_matrix(second_moments(healthy[:, kind, selected])))
        for kind, (name, statistic) in enumerate(spec.statistics.items())
        if statistic
    }
    return replace(spec, detector=replace(spec.detector, weights=weights, **statistics))


def _most_correlated(changes: Floats, count: int) -> Ints:
    """A joint distance adds most to the guard where sensors move together."""
    moments = second_moments(changes)
    ties = (moments**2 / np.outer(np.diag(moments), np.diag(moments))).sum(axis=0)
    return np.sort(np.argsort(-ties, kind="stable")[:count])
