"""The RUL model's input, and its interval kept honest by the cycles that have finished."""

from collections.abc import Callable

import msgspec
import numpy as np
from numpy.typing import NDArray

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.values import RulEstimate, rounded
from foreshock_kernels.records import Memory, Model
from foreshock_kernels.rul_input import fill_rul_window

Window = NDArray[np.float32]
Answer = list[float]  # the model's low, median, high and chance of failure

COVERAGE = 0.8
# One cycle says little, so it moves the interval's width by under a tenth, and all of them by at most twofold.
STRETCH_LIMIT, STRETCH_PACE = 2.0, 0.1
MAX_INTERVALS = 64  # kept for one cycle, which bounds the saved state


def rul_window(model: Model, memory: Memory, fill: Callable[[Model, Memory, Window], None] = fill_rul_window) -> Window:
    """[step, feature]. `fill` may be that kernel as compiled for this model."""
    steps, ring_width = memory.rul_ring.shape
    window = np.empty((steps, ring_width + len(model.rul_sensors)), np.float32)
    fill(model, memory, window)
    return window


class IntervalCalibration(msgspec.Struct):
    """Stretches the interval when a cycle's end shows that it covered too little, and the reverse."""

    stretch: float = 1.0
    intervals: list[tuple[float, float, float]] = []  # this cycle's time, low and high

    def estimate(self, bundle: Bundle, answer: Answer | None) -> RulEstimate | None:
        if answer is None or bundle.spec.rul is None:
            return None
        low, median, high, p_failure = answer
        cap = bundle.spec.rul.cap
        # The cap means "this or longer", so an interval that reaches it is never drawn back from it.
        high = 1.0 if high >= 1.0 else min(median + self.stretch * (high - median), 1.0)
        return RulEstimate(
            median=rounded(cap * median),
            low=rounded(cap * max(median - self.stretch * (median - low), 0.0)),
            high=rounded(cap * high),
            unit=bundle.spec.time_unit,
            p_failure=round(p_failure, 4),
        )

    def record(self, time: float, estimate: RulEstimate) -> None:
        if len(self.intervals) >= MAX_INTERVALS:
            del self.intervals[::2]
        self.intervals.append((time, estimate.low, estimate.high))

    def end_cycle(self, failure_time: float, cap: float) -> None:
        covered = [low <= rounded(min(failure_time - time, cap)) <= high for time, low, high in self.intervals]
        if covered:
            stretch = self.stretch * (1 + STRETCH_PACE * (COVERAGE - sum(covered) / len(covered)))
            self.stretch = min(max(stretch, 1 / STRETCH_LIMIT), STRETCH_LIMIT)
        self.intervals = []
