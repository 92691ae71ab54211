"""The RUL model's input at any rows of a history, as the agent's `rul_window` would give it there.

Only the score needs the whole monitor, and a trace holds that. So one pass over the model's own sensors serves windows
of every length.
"""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from foreshock_agent.bundle.rul_model import feature_count
from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.records import SETTLING
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.runs import rul_steps_of


class RulWindows:
    """For models that read these `sensors`. `trace` is the detector's own, on the same timeline."""

    def __init__(self, spec: Spec, sensors: tuple[str, ...], timeline: Timeline, trace: Records) -> None:
        row_by_row = Rul(sensors, steps=1, stride_rows=1, baseline_rows=1, cap=spec.horizon)
        steps, states = rul_steps_of(replace(spec, rul=row_by_row), timeline)
        steps[:, len(sensors)] = np.log1p(np.nan_to_num(trace["score"]))

        # A row at which the machine does not run leaves the window as it was.
        is_running = (states["phase"] <= SETTLING) & ~states["awaits_signal"]
        self._running_so_far = np.maximum(np.cumsum(is_running), 1)
        self._rows_in_cycle = states["cycle_rows"][is_running]
        self._age_and_failures = steps[is_running, len(sensors) + 1 :]
        # Of the levels and the score, over the first 0, 1, 2 ... running rows.
        self._totals = np.zeros((len(self._rows_in_cycle) + 1, len(sensors) + 1))
        np.cumsum(steps[is_running, : len(sensors) + 1], axis=0, out=self._totals[1:])

    def at(self, rows: Ints, shape: Rul) -> NDArray[np.float32]:
        """[row, step, feature], oldest first. Steps count from the cycle's start, so the last may be short."""
        now = self._running_so_far[rows]
        rows_in_cycle = self._rows_in_cycle[now - 1]
        cycle_start = now - rows_in_cycle
        newest_step = (rows_in_cycle - 1) // shape.stride_rows
        baseline = self._mean(cycle_start, np.minimum(cycle_start + shape.baseline_rows, now))[:, :-1]

        windows = np.empty((len(rows), shape.steps, feature_count(shape)), np.float32)
        for place, steps_ago in enumerate(reversed(range(shape.steps))):
            step = np.maximum(newest_step - steps_ago, 0)  # a young cycle repeats its first
            start = cycle_start + step * shape.stride_rows
            stop = np.minimum(start + shape.stride_rows, now)
            levels_and_score = self._mean(start, stop)
            moved = levels_and_score[:, :-1] - baseline
            windows[:, place] = np.hstack([levels_and_score, self._age_and_failures[stop - 1], moved])
        return windows

    def _mean(self, start: Ints, stop: Ints) -> Floats:
        means: Floats = (self._totals[stop] - self._totals[start]) / (stop - start)[:, None]
        return means
