"""Why the whole machine's score is high: the reason, and each sensor's share."""

import math
from typing import cast

import msgspec
import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Reason, SensorShare
from foreshock_agent.messages.values import known, rounded
from foreshock_agent.monitor.findings.summary import MAX_SENSORS_NAMED, Explanation
from foreshock_agent.monitor.score.compiled import compiled_kernels
from foreshock_kernels.explanation import PARTS, TERM
from foreshock_kernels.records import Memory
from foreshock_kernels.statistics import KINDS

_REASONS = [cast(Reason, kind.reason) for kind in KINDS.values()]


def explain_machine(bundle: Bundle, memory: Memory) -> Explanation:
    if math.isnan(memory.state["machine_score"].item()):
        return "change", ()
    spec, kernels = bundle.spec, compiled_kernels(bundle)
    parts = np.empty((len(PARTS), len(spec.sensors)))
    kind = kernels.explain(bundle.kernel_model, memory, kernels.fault_directions, parts)
    terms, changes, values, expected_values = parts.tolist()
    named = (-parts[TERM]).argsort(kind="stable")[:MAX_SENSORS_NAMED].tolist()
    total = sum([terms[j] for j in named])
    shares = []
    for j in named:
        if terms[j] > 0:
            name = spec.sensors[j].name
            tag = spec.tag(name)
            share = SensorShare(
                name=name,
                share=round(terms[j] / total, 4),
                change=rounded(changes[j]),
                value=known(values[j]),
                expected=known(expected_values[j]),
                units=tag.units or msgspec.UNSET,
                description=tag.description or msgspec.UNSET,
            )
            shares.append(share)
    return _REASONS[kind], tuple(shares)
