"""What the RUL model reads and how far ahead it answers, and its examples from the monitor's own memory."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.scanning.runs import trace_rows
from foreshock_trainer.stages.rul.windows import RulWindows
from foreshock_trainer.stages.statistics.fit import Fitted

CAP_HORIZONS = 4
MAX_SENSORS = 20
_STEPS = 30
_MAX_BASELINE_ROWS = 20


@dataclass(frozen=True)
class Samples:
    """`remaining` runs to the cycle's end, in caps. It is the RUL where `failed`, and a lower bound elsewhere."""

    rows: Ints
    windows: NDArray[np.float32]
    remaining: Floats
    failed: Flags
    cycle: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Ints | Flags) -> "Samples":
        return Samples(*(getattr(self, name)[which] for name in self.__dataclass_fields__))

    @property
    def capped(self) -> Floats:
        return np.minimum(self.remaining, 1.0)


def take_samples(spec: Spec, rul: Rul, cycles: Cycles, rows: Ints, windows: RulWindows | None = None) -> Samples:
    """`windows` spares a pass of the monitor, where the caller has them."""
    windows = windows or RulWindows(spec, rul.sensors, cycles.timeline, trace_rows(spec, cycles.timeline))
    remaining = cycles.remaining[rows] * spec.grid.step / rul.cap
    return Samples(rows, windows.at(rows, rul), remaining, cycles.finished[cycles.cycle[rows]], cycles.cycle[rows])


def rul_shape(fitted: Fitted[Spec], cycles: Cycles, cap: float | None) -> Rul:
    """The paper looks one horizon back and has no cap but the longest cycle. The default looks one cap back."""
    spec = fitted.spec
    before_a_failure = cycles.monitored & cycles.finished[cycles.cycle]
    longest = max(int(cycles.remaining[before_a_failure].max()), cycles.horizon)
    sensors = tuple(spec.detector.weights)
    if spec.method == "paper":
        cap = cap or longest * spec.grid.step
        rows_seen = cycles.horizon
    else:
        cap = cap or min(CAP_HORIZONS * cycles.horizon, longest) * spec.grid.step
        rows_seen = min(spec.grid.rows(cap), longest)
        if fitted.relevance:
            most_relevant = np.sort(fitted.relevance.ranking[:MAX_SENSORS])
            sensors = tuple(spec.sensors[index].name for index in most_relevant)
    shape = Rul(sensors, steps=1, stride_rows=1, baseline_rows=min(rows_seen, _MAX_BASELINE_ROWS), cap=cap)
    return looking_back(shape, rows_seen)


def looking_back(shape: Rul, rows: int, steps: int = _STEPS) -> Rul:
    """The shape with a window that spans about so many rows, in at most `steps` block means."""
    return replace(shape, steps=min(rows, steps), stride_rows=max(round(rows / steps), 1))
