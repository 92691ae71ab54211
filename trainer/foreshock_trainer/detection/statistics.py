"""The default detector's statistics: sensors, windows, weights, covariances and gains."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Spec, Statistic
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.records import CHANGE
from foreshock_trainer.detection.blocks import find_blocks
from foreshock_trainer.detection.features import SAMPLE_ROWS, features_at, second_moments, spaced_rows
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.detection.groundwork import Groundwork, as_matrix
from foreshock_trainer.detection.relevance import rank_sensors
from foreshock_trainer.detection.tails import rare_level
from foreshock_trainer.detection.weights import derivative_weights, find_precursors
from foreshock_trainer.detection.windows import choose_windows, usual_windows, with_windows
from foreshock_trainer.offline.runs import trace_rows
from foreshock_trainer.training.plan import MIN_FAILURES, Plan

# With no failures to choose by, this many sensors share the WMD and any others are left to the guard.
MAX_UNRANKED = 16
_FOLDS = 4


def fit_statistics(ground: Groundwork, plan: Plan) -> tuple[Fitted, float]:
    """A detector with equal gains and no threshold, and how much larger its WMD runs on unseen rows."""
    blocks = find_blocks(ground.cycles)
    supervised = min(blocks.failing.sum(), (~blocks.failing).sum()) >= MIN_FAILURES
    windows = (
        choose_windows(ground, blocks, plan.window_rows) if supervised else usual_windows(ground, plan.window_rows)
    )
    spec = with_windows(ground, windows, SAMPLE_ROWS)
    healthy = features_at(spec, ground.timeline, spaced_rows(ground.cycles.healthy))
    relevance, precursors = None, []
    if supervised:
        relevance = rank_sensors(spec, ground.timeline, blocks, plan.ard_cut, plan.max_sensors, plan.seed)
        selected = relevance.selected
        precursors = find_precursors(spec, ground.cycles, selected, windows[CHANGE])
    else:
        selected = _most_correlated(healthy[:, CHANGE], plan.max_sensors or MAX_UNRANKED)
    # Half the weight is spread evenly: a sensor that drifts or grows noisy has no steep derivative.
    weights = (derivative_weights(precursors, len(selected)) + 1 / len(selected)) / 2
    change, drift, spread = (
        Statistic(length, as_matrix(second_moments(healthy[:, kind, selected])), guard_gain=1.0) if length else None
        for kind, length in enumerate(windows)
    )
    names = [spec.sensors[index].name for index in selected]
    weighted = dict(zip(names, weights.tolist(), strict=True))
    detector = replace(spec.detector, weights=weighted, change=change, drift=drift, spread=spread)
    lengths = ", ".join(f"{name} {rows or 'off'}" for name, rows in zip(spec.statistics, windows, strict=True))
    notes = [f"Windows in rows: {lengths}."]
    if drift is None:
        notes.append("Slow drift is not watched: the history is too short to show how far the sensors wander.")
    fitted = Fitted(replace(spec, detector=detector), relevance, precursors, notes)
    return fitted, _optimism(healthy[:, CHANGE, selected])


def share_out(spec: Spec, ground: Groundwork, share: float, guard_part: float) -> Spec:
    """Set the gains so that the statistics divide a `share` of healthy horizons among them.

    The change WMD keeps a gain of 1, so the threshold is on the paper's scale.
    """
    cycles, trace = ground.cycles, trace_rows(spec, ground.timeline)
    length = block_rows(spec, ground)
    blocks = find_blocks(cycles, length)
    blocks = blocks[~blocks.failing]
    active = {name: statistic for name, statistic in spec.statistics.items() if statistic}
    each = share * length / cycles.horizon / len(active)
    levels = {
        name: (
            rare_level(blocks.maxima(trace["wmd"][:, kind]), each * (1 - guard_part)),
            rare_level(blocks.maxima(trace["guard"][:, kind]), each * guard_part),
        )
        for kind, name in enumerate(spec.statistics)
    }
    # A statistic that never moved in health is given the level at which a normal one would be rare.
    floors = (2 * float(np.linalg.norm(list(spec.detector.weights.values()))), 2.5)
    unit = max(levels["change"][0], floors[0])
    for name, statistic in active.items():
        gain, guard_gain = (unit / max(level, floor) for level, floor in zip(levels[name], floors, strict=True))
        active[name] = replace(statistic, gain=gain, guard_gain=guard_gain)
    return replace(spec, detector=replace(spec.detector, **active))


def block_rows(spec: Spec, ground: Groundwork) -> int:
    """A horizon, or less where a short history would otherwise give too few blocks."""
    shortest = min(2 * spec.detector.change.window_rows, int(ground.cycles.healthy.sum()) // 4)
    return max(min(ground.cycles.horizon, max(int(ground.cycles.healthy.sum()) // 100, shortest)), 1)


def _most_correlated(changes: Floats, count: int) -> Ints:
    """A joint distance adds most to the guard where sensors move together."""
    moments = second_moments(changes)
    ties = (moments**2 / np.outer(np.diag(moments), np.diag(moments))).sum(axis=0)
    return np.sort(np.argsort(-ties, kind="stable")[:count])


def _optimism(changes: Floats) -> float:
    """A covariance fits its own rows best: the ratio of held-out to fitted distances."""

    def typical_square(rows: Floats, fitted_on: Floats) -> float:
        return float(np.median(np.sum(rows @ np.linalg.inv(second_moments(fitted_on)) * rows, axis=1)))

    changes = np.nan_to_num(changes[~np.isnan(changes).all(axis=1)])
    if len(changes) < 2 * _FOLDS:
        return 1.0
    folds = np.array_split(np.arange(len(changes)), _FOLDS)
    unseen = [typical_square(changes[fold], np.delete(changes, fold, axis=0)) for fold in folds]
    seen = [typical_square(changes[fold], changes) for fold in folds]
    return float(np.sqrt(np.clip(sum(unseen) / sum(seen), 1, 4))) if sum(seen) > 0 else 1.0
