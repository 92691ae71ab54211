"""What the RUL model reads, and how far ahead it answers."""

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Rul
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.offline.cycles import Cycles

CAP_HORIZONS = 4
MAX_SENSORS = 20
_STEPS = 30
_MAX_BASELINE_ROWS = 20


def rul_shape(fitted: Fitted, cycles: Cycles, cap: float | None) -> Rul:
    """The paper looks one horizon back and has no cap but the longest cycle. The default looks one cap back."""
    spec, step, paper = fitted.spec, fitted.spec.grid.step, fitted.spec.method == "paper"
    longest = max(int(cycles.remaining[cycles.monitored & cycles.finished[cycles.cycle]].max()), cycles.horizon)
    cap = cap or (longest if paper else min(CAP_HORIZONS * cycles.horizon, longest)) * step
    sensors = tuple(spec.detector.weights)
    if fitted.relevance and not paper:
        sensors = tuple(spec.sensors[index].name for index in np.sort(fitted.relevance.ranking[:MAX_SENSORS]))
    seen = cycles.horizon if paper else min(spec.grid.rows(cap), longest)
    return looking_back(Rul(sensors, 1, 1, min(seen, _MAX_BASELINE_ROWS), cap), seen)


def looking_back(shape: Rul, rows: int, steps: int = _STEPS) -> Rul:
    return replace(shape, steps=min(rows, steps), stride_rows=max(round(rows / steps), 1))
