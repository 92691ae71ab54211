"""The same faults, planted in the same rows, for two bundles."""

import dataclasses
import itertools
from collections.abc import Mapping

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.dataset.timeline import to_timeline
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.scanning.runs import trace_rows

SIZES = (1.5, 3.0, 6.0, 12.0)  # in deviations: from what few bundles find to what all should
FAULTS_A_SENSOR = 2 * len(SIZES)  # as steps, and as drifts
# These bound the time taken. Rows before the tested ones fill the windows.
MOST_TESTED_ROWS, WARMING_ROWS = 20_000, 2_000
ONSET_SHARE = 0.2  # of each unit's tested rows


def faults_found(bundle: Bundle, history: History, tested: Flags, deviations: Mapping[str, float]) -> dict[str, int]:
    """By sensor. A fault is found if an alarm stands at a row where none does without it."""
    rows = np.flatnonzero(tested)[-MOST_TESTED_ROWS:]
    position = np.arange(len(tested))
    near = (position >= rows[0] - WARMING_ROWS) & (position <= rows[-1])
    history, tested = keep_rows(history, near), (tested & (position >= rows[0]))[near]
    growth = _growth(history, tested)

    def alarms(values: Floats) -> Flags:
        timeline = to_timeline(dataclasses.replace(history, values=values), bundle.spec)
        standing: Flags = trace_rows(bundle.spec, timeline)["alarm"]
        return standing

    quiet, found = ~alarms(history.values), dict.fromkeys(deviations, 0)
    for name, (rank, size), shape in itertools.product(deviations, enumerate(SIZES), (growth > 0, growth)):
        values = history.values.copy()
        values[:, history.columns.index(name)] += (-1) ** rank * size * deviations[name] * shape
        found[name] += bool((alarms(values) & quiet).any())
    return found


def _growth(history: History, tested: Flags) -> Floats:
    """From 0 at each unit's onset to 1 at its last tested row."""
    growth = np.zeros(len(tested))
    for unit in unit_slices(history.unit_starts):
        progress = np.cumsum(tested[unit]) / max(tested[unit].sum(), 1)
        growth[unit] = np.maximum(progress - ONSET_SHARE, 0) / (1 - ONSET_SHARE)
    return growth
