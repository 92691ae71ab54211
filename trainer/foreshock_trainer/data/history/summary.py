"""A history in a few plain lines: period, sampling, gaps, and sensors that need a second look."""

import numpy as np

from foreshock_agent.basics.labels import is_word_code
from foreshock_agent.basics.times import format_duration, format_time
from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.history.sampling import intervals, sampling_step, unit_slices
from foreshock_trainer.data.history.table import History

_GAP_STEPS = 1.5
_SPARSE_SHARE = 0.5
# Three times the range of the middle 95% beyond that range: about 14 standard deviations of noise.
_FENCE_TAIL, _FENCE_RANGES = 0.025, 3.0
_MOST_NAMED = 20


def summarise(history: History) -> list[str]:
    """The overview, the doubtful sensors, and the problems met in reading."""
    return [*_overview(history), *doubtful_sensors(history), *history.problems]


def doubtful_sensors(history: History) -> list[str]:
    """A line each for the empty, constant, sparse and wild sensors, where there are any."""
    spans = sum(history.times[rows][-1] - history.times[rows][0] for rows in unit_slices(history.unit_starts))
    expected = min(len(history.times), spans / sampling_step(history) + 1)
    found: dict[str, list[str]] = {"Empty": [], "Constant": [], "Sparse": [], "Wild": []}
    for name, column in zip(history.columns, history.values.T, strict=True):
        values = column[~np.isnan(column)]
        if not len(values):
            found["Empty"].append(name)
            continue
        if values.min() == values.max():
            found["Constant"].append(name)
        elif not is_word_code(values.min()) and (values.clip(*outlier_fences(values)) != values).any():
            found["Wild"].append(name)
        if len(values) < _SPARSE_SHARE * expected:
            found["Sparse"].append(name)
    meaning = {"Sparse": " (a value in under half the steps)", "Wild": " (a few values far from the rest)"}
    return [
        f"{kind} sensors{meaning.get(kind, '')}: {listed(names, _MOST_NAMED)}."
        for kind, names in found.items()
        if names
    ]


def _overview(history: History) -> list[str]:
    clock, step = history.clock, sampling_step(history)
    first, last = history.times.min(), history.times.max()
    units = f", {len(history.unit_names):,} units" if history.unit_column else ""
    between = intervals(history)
    gaps = between[between > _GAP_STEPS * step]
    lines = [
        f"Table: {len(history.times):,} rows, {len(history.columns):,} sensors{units}; "
        f"{int(np.isnan(history.values).sum()):,} cells missing.",
        f"Period: {format_time(first, clock)} to {format_time(last, clock)} ({format_duration(last - first, clock)}).",
        f"Sampling: every {format_duration(step, clock)}.",
        f"Gaps: {len(gaps):,}, the longest {format_duration(gaps.max(), clock)}." if len(gaps) else "Gaps: none.",
    ]
    if history.failure_column:
        runs = sum(
            np.count_nonzero(np.diff(history.failed[rows] * 1, prepend=0) == 1)
            for rows in unit_slices(history.unit_starts)
        )
        lines.append(f"Failures: {runs:,}, covering {int(history.failed.sum()):,} rows.")
    return lines


def outlier_fences(values: Floats) -> tuple[float, float]:
    """Tukey's fences, set far out. Values that mostly rest have none."""
    known = values[~np.isnan(values)]
    low, high = np.quantile(known, [_FENCE_TAIL, 1 - _FENCE_TAIL]).tolist() if len(known) else (0.0, 0.0)
    reach = _FENCE_RANGES * (high - low) or np.inf
    return low - reach, high + reach
