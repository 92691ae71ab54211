"""The default detector's statistics: their sensors, windows, weights and covariances."""

from dataclasses import dataclass
from typing import Generic

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Scoring, Stages
from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.dataset.blocks import find_blocks
from foreshock_trainer.data.dataset.splits import SAMPLE_ROWS
from foreshock_trainer.data.settings.plan import MIN_FAILURES, Plan
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.excerpt import excerpt
from foreshock_trainer.stages.statistics.features import as_matrix, second_moments
from foreshock_trainer.stages.statistics.relevance import Relevance, rank_sensors
from foreshock_trainer.stages.statistics.weights import Precursor, derivative_weights, find_precursors
from foreshock_trainer.stages.statistics.windows import choose_windows, level_windows, usual_windows, with_windows

# With no failures to choose by, this many sensors share the WMD and any others are left to their own bands.
MAX_UNRANKED = 16


@dataclass(frozen=True)
class Fitted(Generic[Stages]):
    """The stages fitted so far, and the evidence. `relevance` is None with too few failures; `notes` are for people."""

    spec: Stages
    relevance: Relevance | None
    precursors: list[Precursor]
    notes: list[str]
    onnx: bytes | None = None


def fit_statistics(data: Preprocessed, plan: Plan) -> Fitted[Scoring]:
    """A detector with equal gains and no threshold."""
    sample = excerpt(data)
    blocks = find_blocks(sample.cycles)
    supervised = min(blocks.failing.sum(), (~blocks.failing).sum()) >= MIN_FAILURES
    windows = choose_windows(sample, blocks, plan.window_rows) if supervised else usual_windows(data, plan.window_rows)
    windows += level_windows(data)
    spec, healthy = with_windows(sample, windows, SAMPLE_ROWS, data)
    relevance, precursors = None, []
    if supervised:
        relevance = rank_sensors(spec, sample.timeline, blocks, plan.ard_cut, plan.max_sensors, plan.seed)
        selected = relevance.selected
        precursors = find_precursors(spec, data.cycles, selected, windows[0][1])
    else:
        watched = np.flatnonzero([name not in spec.expected.conditions for name in spec.sensor_names])
        selected = watched[_most_correlated(healthy[:, 0, watched], plan.max_sensors or MAX_UNRANKED)]
    # Half the weight is spread evenly: a sensor that drifts or grows noisy has no steep derivative.
    weights = (derivative_weights(precursors, len(selected)) + 1 / len(selected)) / 2
    names = [spec.sensors[index].name for index in selected]
    spec = with_weights(spec, healthy, dict(zip(names, weights.tolist(), strict=True)))
    lengths = ", ".join(f"{name} {rows or 'off'}" for name, rows in windows)
    notes = [f"Windows in rows: {lengths}."]
    return Fitted(spec, relevance, precursors, notes)


def with_weights(spec: Scoring, healthy: Floats, weights: dict[str, float]) -> Scoring:
    """These sensors in each WMD, with the covariances of their `healthy` features."""
    selected = [spec.sensor_names.index(name) for name in weights]
    statistics = tuple(
        replace(each, covariance=as_matrix(second_moments(healthy[:, index, selected]))) if each.window_rows else each
        for index, each in enumerate(spec.detector.statistics)
    )
    return replace(spec, detector=replace(spec.detector, weights=weights, statistics=statistics))


def _most_correlated(changes: Floats, count: int) -> Ints:
    """A joint distance adds most to the sensors' own bands where sensors move together."""
    moments = second_moments(changes)
    ties = (moments**2 / np.outer(np.diag(moments), np.diag(moments))).sum(axis=0)
    return np.sort(np.argsort(-ties, kind="stable")[:count])
