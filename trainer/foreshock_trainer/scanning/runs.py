"""Ways to run the monitor over a timeline. Each unit starts afresh."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import kernel_model, new_memory
from foreshock_agent.bundle.spec import Expected, Preprocessing, Scoring
from foreshock_agent.messages.asset import Event
from foreshock_agent.monitor.score.scorer import NO_TRACE, Scorer
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.jit import specialised
from foreshock_kernels.records import TRACE, TRACK, Memory, Model, Tap
from foreshock_kernels.scan import scan
from foreshock_trainer.data.dataset.cycles import Cycles, find_cycles
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.scanning.narrowing import divided, narrowed

Item = TypeVar("Item")
Result = TypeVar("Result")

# From this size on, a pass is worth a thread.
LARGE_CELLS = 500_000
_THREADS = 2  # each holds a pass's arrays
_WORD = 8  # bytes
_NO_SENSORS = np.zeros(0, np.int64)
_in_pass = threading.local()


def score_units(bundle: Bundle, timeline: Timeline, asset: str) -> Iterator[tuple[Scorer, dict[int, Event]]]:
    """Each unit's scorer as the last row left it, and its events by row. A named unit is its own asset."""
    for name, unit in zip(timeline.unit_names, timeline.units, strict=True):
        scorer = Scorer(bundle, name or asset)
        events = scorer.score_rows(timeline.slots[unit], timeline.times[unit], timeline.rows[unit])
        yield scorer, {unit.start + row: event for row, event in events.items()}


def events_by_row(bundle: Bundle, timeline: Timeline, asset: str = "asset") -> dict[int, Event]:
    return {row: event for _, events in score_units(bundle, timeline, asset) for row, event in events.items()}


def trace_rows(spec: Preprocessing, timeline: Timeline) -> Records:
    """A TRACE record for each row."""
    if not isinstance(spec, Scoring):
        return trace_machine(spec, timeline)
    trace = np.zeros(len(timeline), TRACE)
    _scan_units(spec, kernel_model(spec), timeline, trace)
    return trace


def trace_machine(spec: Preprocessing, timeline: Timeline) -> Records:
    """As `trace_rows`, with no score or alarm. It is far faster, as it follows only the sensors that mark a stop."""
    trace, model = np.zeros(len(timeline), TRACE), narrowed(kernel_model(spec), _NO_SENSORS)[0]
    _scan_units(spec, model._replace(statistics=model.statistics[:0]), timeline, trace)
    return trace


def norms_of(spec: Scoring, timeline: Timeline, max_norms: bool = True) -> Floats:
    """[row, statistic, WMD or MAX_NORM], before the factors. Without `max_norms`, of the WMD's sensors alone."""

    def norms_by(own: Model) -> Floats:
        norms = np.empty((len(timeline), len(spec.detector.statistics), 2))
        places = np.arange(2 * norms.shape[1])
        _tap(spec, own, timeline, np.arange(len(timeline)), "norms", places, places, norms)
        return norms

    model = kernel_model(spec)
    watched = np.union1d(np.flatnonzero(~np.isnan(model.feature_units).all(axis=0) & max_norms), model.selected)
    norms, *others = map_passes(norms_by, [own for own, _, _ in divided(model, watched, _threads(timeline))], timeline)
    for other in others:
        np.fmax(norms, other, out=norms)
    return norms


def cycles_of(history: History, spec: Preprocessing) -> Cycles:
    timeline = to_timeline(history, spec)
    return find_cycles(spec, timeline, trace_machine(spec, timeline))


def visit_rows(spec: Preprocessing, timeline: Timeline, rows: Ints) -> Iterator[Memory]:
    """The monitor's memory just after each of `rows`, which must not fall. Copy what you keep."""
    model = kernel_model(spec)
    scan_on = _scan_for(spec, model, timeline)
    for unit in timeline.units:
        memory, done = new_memory(spec, model), unit.start
        for row in rows[np.searchsorted(rows, unit.start) : np.searchsorted(rows, unit.stop)].tolist():
            while done <= row:
                done = scan_on(model, memory, timeline.slots, timeline.rows, *NO_TRACE, done, row + 1)
            yield memory


def values_at(
    spec: Preprocessing, timeline: Timeline, rows: Ints, part: str, lines: Sequence[int], sensors: Ints | None = None
) -> Floats:
    """[row, line, sensor] after each of `rows`, which must rise. `part` names a memory's [line, sensor] array.

    A line of the tracks is one word of each. If `sensors` are given, any others are NaN.
    """
    count, line = len(spec.sensors), np.array(lines)[:, None]
    values = np.full((len(rows), len(lines), count), np.nan)

    def fill(narrow: tuple[Model, Ints, Ints]) -> None:
        own, share, at = narrow
        places = at * (TRACK.itemsize // _WORD) + line if part == "tracks" else line * len(own.sensors) + at
        targets = np.arange(len(lines))[:, None] * count + share
        _tap(spec, own, timeline, rows, part, places.ravel(), targets.ravel(), values)

    wanted = np.arange(count) if sensors is None else sensors
    map_passes(fill, divided(kernel_model(spec), wanted, _threads(timeline)), timeline)
    return values


def tracks_at(spec: Preprocessing, timeline: Timeline, rows: Ints, *fields: str, sensors: Ints | None = None) -> Floats:
    """Fields of each sensor's TRACK, as [field, row, sensor]. NaN where the sensor is not in use."""
    if fields == ("scaled",):
        spec = replace(spec, expected=Expected())
    words = [dict(TRACK.fields or {})[field][1] // _WORD for field in (*fields, "good_rows")]
    by_field = np.ascontiguousarray(values_at(spec, timeline, rows, "tracks", words, sensors).transpose(1, 0, 2))
    return np.where(by_field[-1].view(np.int64) > 0, by_field[:-1], np.nan)


def _tap(
    spec: Preprocessing, model: Model, timeline: Timeline, rows: Ints, part: str, places: Ints, to: Ints, out: Floats
) -> None:
    """The kernel does the copying, as a return to Python at each row would wait for the other thread's turn."""
    if not len(rows):
        return
    lines, scan_on = np.full(len(timeline), -1), _scan_for(spec, model, timeline)
    lines[rows] = np.arange(len(rows))
    for unit in timeline.units:
        memory, done, stop = new_memory(spec, model), unit.start, min(unit.stop, int(rows[-1]) + 1)
        tap = Tap(getattr(memory, part).view(np.float64).ravel(), places, to, lines, out.reshape(len(rows), -1))
        while done < stop:
            done = scan_on(model, memory, timeline.slots, timeline.rows, NO_TRACE[0], tap, done, stop)


def _scan_units(spec: Preprocessing, model: Model, timeline: Timeline, trace: Records) -> None:
    scan_on = _scan_for(spec, model, timeline)
    for unit in timeline.units:
        memory, done = new_memory(spec, model), unit.start
        while done < unit.stop:
            done = scan_on(model, memory, timeline.slots, timeline.rows, trace, NO_TRACE[1], done, unit.stop)


def _scan_for(spec: Preprocessing, model: Model, timeline: Timeline) -> Callable[..., int]:
    return specialised(scan, model, new_memory(spec, model), timeline.slots, timeline.rows, *NO_TRACE, 0, 0)


def map_passes(work: Callable[[Item], Result], items: Iterable[Item], timeline: Timeline | Floats) -> list[Result]:
    """Independent passes, side by side if the timeline is large. The results do not depend on the cores."""
    items = list(items)
    if min(_threads(timeline), len(items)) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(_THREADS, initializer=setattr, initargs=(_in_pass, "shared", True)) as pool:
        return list(pool.map(work, items))


def _threads(timeline: Timeline | Floats) -> int:
    rows = timeline.rows if isinstance(timeline, Timeline) else timeline
    return 1 if rows.size < LARGE_CELLS or getattr(_in_pass, "shared", False) else _THREADS
