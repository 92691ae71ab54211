"""Ways to run the monitor over a timeline. Each unit starts afresh."""

import operator
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import kernel_model, new_memory
from foreshock_agent.bundle.spec import Expected, Preprocessing, Scoring, Spec
from foreshock_agent.messages.asset import Event
from foreshock_agent.monitor.score.compiled import NO_TRACE
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_kernels.jit import specialised
from foreshock_kernels.records import RUL_EXTRAS, STATE, TRACE, TRACK, Model, Tap
from foreshock_kernels.scan import scan
from foreshock_trainer.data.dataset.cycles import Cycles, find_cycles
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.scanning.heap import release_freed_memory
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
    return cycles_on(to_timeline(history, spec), spec)


def cycles_on(timeline: Timeline, spec: Preprocessing) -> Cycles:
    return find_cycles(spec, timeline, trace_machine(spec, timeline))


def values_at(
    spec: Preprocessing,
    timeline: Timeline,
    rows: Ints,
    part: str,
    lines: Sequence[int],
    sensors: Ints | None = None,
    skipped: Flags | None = None,
) -> Floats:
    """[row, line, sensor] after each of `rows`, which must rise. `part` names a memory's [line, sensor] array.

    A line of the tracks is one word of each. If `sensors` are given, any others are NaN.
    To the monitor, rows that are `skipped` are a gap.
    """
    count, line = len(spec.sensors), np.array(lines)[:, None]
    values = np.full((len(rows), len(lines), count), np.nan)

    def fill(narrow: tuple[Model, Ints, Ints]) -> None:
        own, share, at = narrow
        places = at * (TRACK.itemsize // _WORD) + line if part == "tracks" else line * len(own.sensors) + at
        targets = np.arange(len(lines))[:, None] * count + share
        _tap(spec, own, timeline, rows, part, places.ravel(), targets.ravel(), values, skipped)

    wanted = np.arange(count) if sensors is None else sensors
    map_passes(fill, divided(kernel_model(spec), wanted, _threads(timeline)), timeline)
    return values


def tracks_at(spec: Preprocessing, timeline: Timeline, rows: Ints, *fields: str, sensors: Ints | None = None) -> Floats:
    """Fields of each sensor's TRACK, as [field, row, sensor]. NaN where the sensor is not in use."""
    if fields == ("scaled",):
        spec = _without_models(spec)
    words = [dict(TRACK.fields or {})[field][1] // _WORD for field in (*fields, "good_rows")]
    by_field = np.ascontiguousarray(values_at(spec, timeline, rows, "tracks", words, sensors).transpose(1, 0, 2))
    return np.where(by_field[-1].view(np.int64) > 0, by_field[:-1], np.nan)


def _without_models(spec: Preprocessing) -> Preprocessing:
    """Only what a scaled value depends on: no expected values, and no statistics."""
    first_stages = {name: getattr(spec, name) for name in Preprocessing.__struct_fields__}
    return replace(Preprocessing(**first_stages), expected=Expected())


def rul_steps_of(spec: Spec, timeline: Timeline) -> tuple[Floats, Records]:
    """After each row, the RUL model's one step with no score in it, and the fields of STATE that count its rows."""
    model, rows = kernel_model(replace(spec, expected=Expected())), np.arange(len(timeline))
    model = model._replace(statistics=model.statistics[:0], selected=model.selected[:0])

    own, places = narrowed(model, model.rul_sensors)
    features = np.arange(len(places) + RUL_EXTRAS)
    steps = np.empty((len(timeline), len(features)))
    _tap(spec, own._replace(rul_sensors=places), timeline, rows, "rul_ring", features, features, steps)

    # A tap copies whole words, so each field is read at its own offset within one.
    names = ("phase", "cycle_rows", "awaits_signal")
    words, within = np.divmod([dict(STATE.fields or {})[name][1] for name in names], _WORD)
    targets, copied = np.arange(len(names)), np.empty((len(timeline), len(names)))
    _tap(spec, narrowed(model, _NO_SENSORS)[0], timeline, rows, "state", words, targets, copied)
    offsets = (targets * _WORD + within).tolist()
    formats = [STATE[name] for name in names]
    layout = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": len(names) * _WORD})
    return steps, copied.view(layout)[:, 0]


def _tap(
    spec: Preprocessing,
    model: Model,
    timeline: Timeline,
    rows: Ints,
    part: str,
    places: Ints,
    to: Ints,
    out: Floats,
    skipped: Flags | None = None,
) -> None:
    """The kernel does the copying, as a return to Python at each row would wait for the other thread's turn."""
    if not len(rows):
        return
    lines, scan_on = np.full(len(timeline), -1), _scan_for(spec, model, timeline)
    lines[rows] = np.arange(len(rows))
    for unit in timeline.units:
        memory = new_memory(spec, model)
        tap = Tap(getattr(memory, part).view(np.float64).ravel(), places, to, lines, out.reshape(len(rows), -1))
        for done, stop in _spans(unit.start, min(unit.stop, int(rows[-1]) + 1), skipped):
            while done < stop:
                done = scan_on(model, memory, timeline.slots, timeline.rows, NO_TRACE[0], tap, done, stop)


def _spans(start: int, stop: int, skipped: Flags | None) -> list[list[int]]:
    """The start and stop of each unbroken stretch of these rows that is not skipped."""
    if skipped is None:
        return [[start, stop]]
    edges = start + np.flatnonzero(np.diff(~skipped[start:stop], prepend=False, append=False))
    spans: list[list[int]] = edges.reshape(-1, 2).tolist()
    return spans


def _scan_units(spec: Preprocessing, model: Model, timeline: Timeline, trace: Records) -> None:
    scan_on = _scan_for(spec, model, timeline)
    for unit in timeline.units:
        memory, done = new_memory(spec, model), unit.start
        while done < unit.stop:
            done = scan_on(model, memory, timeline.slots, timeline.rows, trace, NO_TRACE[1], done, unit.stop)
            memory.findings["has_changed"] = False  # or the kernel would return with that news at every row


def _scan_for(spec: Preprocessing, model: Model, timeline: Timeline) -> Callable[..., int]:
    return specialised(scan, model, new_memory(spec, model), timeline.slots, timeline.rows, *NO_TRACE, 0, 0)


def map_passes(work: Callable[[Item], Result], items: Iterable[Item], timeline: Timeline | Floats) -> list[Result]:
    """Independent passes, side by side if the timeline is large. The results do not depend on the cores."""
    items = list(items)
    if min(_threads(timeline), len(items)) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(_THREADS, initializer=setattr, initargs=(_in_pass, "shared", True)) as pool:
        results = list(pool.map(work, items))
    release_freed_memory()
    return results


def side_by_side(first: Callable[[], Item], second: Callable[[], Result], timeline: Timeline) -> tuple[Item, Result]:
    """As `map_passes`, for two different pieces of work."""
    of_first, of_second = map_passes(operator.call, (first, second), timeline)
    return cast(Item, of_first), cast(Result, of_second)


def _threads(timeline: Timeline | Floats) -> int:
    rows = timeline.rows if isinstance(timeline, Timeline) else timeline
    return 1 if rows.size < LARGE_CELLS or getattr(_in_pass, "shared", False) else _THREADS
