"""Why the score is high: the reason, and each sensor's share."""

import math
from typing import cast

import msgspec
import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Reason, SensorShare
from foreshock_agent.messages.values import known, rounded
from foreshock_agent.monitor.findings.summary import MAX_SENSORS_NAMED, Explanation
from foreshock_kernels.explanation import PARTS, TERM, explain, fits_a_step
from foreshock_kernels.isolation import fault_directions
from foreshock_kernels.jit import specialised
from foreshock_kernels.records import Memory
from foreshock_kernels.statistics import KINDS

_REASONS = [cast(Reason, kind.reason) for kind in KINDS.values()]


class Explainer:
    """For all the assets on one bundle. Making it compiles the kernel, so that no alarm waits for that."""

    def __init__(self, bundle: Bundle, memory: Memory) -> None:
        self._model, self._spec, self._names = bundle.kernel_model, bundle.spec, bundle.spec.sensor_names
        self._directions = fault_directions(self._model)
        self._explain = specialised(explain, self._model, memory, self._directions, np.empty((1, 1)))
        fits_a_step(np.zeros((1, 1)), 0, 0)  # which a part's finding calls from Python

    def __call__(self, memory: Memory) -> Explanation:
        if math.isnan(memory.state[0]["machine_score"]):
            return "change", ()
        parts = np.empty((len(PARTS), len(self._names)))
        reason = _REASONS[self._explain(self._model, memory, self._directions, parts)]
        named = (-parts[TERM]).argsort(kind="stable")[:MAX_SENSORS_NAMED]
        lines = parts.T[named].tolist()
        total = sum(line[TERM] for line in lines)
        shares = []
        for sensor, (term, moved, value, expected) in zip(named.tolist(), lines, strict=True):
            if term > 0:
                name = self._names[sensor]
                tag = self._spec.tag(name)
                share = SensorShare(
                    name=name,
                    share=round(term / total, 4),
                    change=rounded(moved),
                    value=known(value),
                    expected=known(expected),
                    units=tag.units or msgspec.UNSET,
                    description=tag.description or msgspec.UNSET,
                )
                shares.append(share)
        return reason, tuple(shares)
