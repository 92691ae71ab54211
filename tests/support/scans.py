"""Plain ways to look into a monitor as it runs over a timeline."""

import numpy as np

from foreshock_agent.bundle.kernel_model import kernel_model, new_memory
from foreshock_agent.monitor.score.compiled import NO_TRACE
from foreshock_kernels.scan import scan
from foreshock_trainer.scanning.runs import score_units


def events_by_row(bundle, timeline, asset="asset"):
    return {row: event for _, events in score_units(bundle, timeline, asset) for row, event in events.items()}


def visit_rows(spec, timeline, rows):
    """The monitor's memory just after each of `rows`, which must not fall. Copy what you keep."""
    model = kernel_model(spec)
    for unit in timeline.units:
        memory, done = new_memory(spec, model), unit.start
        for row in rows[np.searchsorted(rows, unit.start) : np.searchsorted(rows, unit.stop)].tolist():
            while done <= row:
                done = scan(model, memory, timeline.slots, timeline.rows, *NO_TRACE, done, row + 1)
            yield memory
