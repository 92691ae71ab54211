"""Ways to run the monitor over a timeline. Each unit starts afresh."""

from collections.abc import Iterator

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import alarm_rule
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.monitor.messages import Event
from foreshock_agent.monitor.scorer import NO_TRACE, Scorer, new_memory
from foreshock_kernels.alarm import decide_rows
from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_kernels.records import ALARM, TRACE, Memory
from foreshock_kernels.scan import scan
from foreshock_trainer.offline.timeline import Timeline


def score_units(bundle: Bundle, timeline: Timeline, asset: str) -> Iterator[tuple[Scorer, dict[int, Event]]]:
    """Each unit's scorer as the last row left it, and its events by row. A named unit is its own asset."""
    for name, unit in zip(timeline.unit_names, timeline.units, strict=True):
        scorer = Scorer(bundle, name or asset)
        events = scorer.score_rows(timeline.slots[unit], timeline.times[unit], timeline.rows[unit])
        yield scorer, {unit.start + row: event for row, event in events.items()}


def events_by_row(bundle: Bundle, timeline: Timeline, asset: str = "asset") -> dict[int, Event]:
    return {row: event for _, events in score_units(bundle, timeline, asset) for row, event in events.items()}


def trace_rows(spec: Spec, timeline: Timeline) -> Records:
    """A TRACE record for each row."""
    bundle, trace = Bundle(spec), np.zeros(len(timeline), TRACE)
    for unit in timeline.units:
        _scan_to(bundle, new_memory(bundle), timeline, trace, unit.start, unit.stop)
    return trace


def visit_rows(spec: Spec, timeline: Timeline, rows: Ints) -> Iterator[Memory]:
    """The monitor's memory just after each of `rows`, which must not fall. Copy what you keep."""
    bundle = Bundle(spec)
    for unit in timeline.units:
        wanted = rows[np.searchsorted(rows, unit.start) : np.searchsorted(rows, unit.stop)]
        memory, done = new_memory(bundle), unit.start
        for row in wanted.tolist():
            done = _scan_to(bundle, memory, timeline, NO_TRACE, done, row + 1)
            yield memory


def replay_rule(spec: Spec, timeline: Timeline, phases: Ints, scores: Floats, risks: Floats) -> Flags:
    """Whether an alarm stands after each row, by the spec's alarm rule on scores already computed."""
    rule, standing = alarm_rule(spec), np.zeros(len(timeline), bool)
    for unit in timeline.units:
        decide_rows(rule, np.zeros(1, ALARM), phases[unit], scores[unit], risks[unit], standing[unit])
    return standing


def _scan_to(bundle: Bundle, memory: Memory, timeline: Timeline, trace: Records, start: int, stop: int) -> int:
    while start < stop:
        start = scan(bundle.kernel_model, memory, timeline.slots, timeline.rows, trace, start, stop)
    return start
