"""What the RUL model reads, and how far ahead it answers."""

import numpy as np

from foreshock_agent.bundle.spec import Rul
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.offline.cycles import Cycles

CAP_HORIZONS = 4
MAX_SENSORS = 20
_STEPS = 30
_MAX_BASELINE_ROWS = 20


def rul_shape(fitted: Fitted, cycles: Cycles, cap: float | None) -> Rul:
    spec, step = fitted.spec, fitted.spec.grid.step
    longest = max(int(cycles.remaining[cycles.monitored & cycles.finished[cycles.cycle]].max()), cycles.horizon)
    sensors = tuple(spec.detector.weights)
    if spec.method == "paper":
        cap, seen = cap or longest * step, cycles.horizon
    else:
        cap = cap or min(CAP_HORIZONS * cycles.horizon, longest) * step
        seen = min(spec.grid.rows(cap), longest)
        if fitted.relevance:
            sensors = tuple(spec.sensors[index].name for index in np.sort(fitted.relevance.ranking[:MAX_SENSORS]))
    stride = max(round(seen / _STEPS), 1)
    return Rul(sensors, min(seen, _STEPS), stride, min(seen, _MAX_BASELINE_ROWS), cap)
