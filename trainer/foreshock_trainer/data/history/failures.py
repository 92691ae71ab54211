"""Marking a history's rows: failed ones, from its failure column or from a list, and excluded ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.history.names import find_name
from foreshock_trainer.data.history.periods import Kind, Period, read_periods
from foreshock_trainer.data.history.sampling import unit_slices
from foreshock_trainer.data.history.table import History, ReadOptions, Remarks

_ADJACENT_STEPS = 1.5  # two rows this close have none missing between them


def failed_rows(history: History, flags: Floats, step: float) -> Flags:
    """`flags` is 1, 0 or NaN. A 1 logged on change holds until the next 0, so its downtime is one run."""
    failed: Flags = flags == 1
    holds = bool((flags == 0).any())
    for rows in unit_slices(history.unit_starts):
        known = np.flatnonzero(~np.isnan(flags[rows]))
        if 0 < len(known) < rows.stop - rows.start:
            count = np.searchsorted(known, np.arange(rows.stop - rows.start), side="right")
            before, after = known[np.maximum(count - 1, 0)], known[np.minimum(count, len(known) - 1)]
            times = history.times[rows]
            bridged = (after > before) & (times[after] - times[before] <= _ADJACENT_STEPS * step)
            failed[rows] |= (count > 0) & (flags[rows][before] == 1) & (holds | bridged)
    return failed


def with_failures(history: History, failures: Sequence[Period], step: float, until: float, remarks: Remarks) -> History:
    """A failure in a gap gets an empty row of its own, so that it keeps its time."""
    failed = history.failed.copy()
    inserted: set[tuple[int, int, float]] = set()
    closed = [replace(own, end=np.fmax(own.start, own.end)) for own in failures if own.start < until]
    for failure, number, rows in _by_unit(history, closed, "failure", step, remarks):
        times = history.times[rows]
        first, end = int(np.searchsorted(times, failure.start)), int(np.searchsorted(times, failure.end, "right"))
        if first < len(times) and (first == 0 or times[first] - failure.start <= step):
            end = max(end, first + 1)
        else:
            inserted.add((rows.start + first, number, failure.start))
        failed[rows][first:end] = True
    return _with_empty_rows(replace(history, failed=failed), sorted(inserted))


def excluded_rows(path: Path, history: History, options: ReadOptions) -> tuple[Flags, tuple[str, ...]]:
    """The rows within the periods that a file lists, ends included, and sentences to add to `history.problems`.

    A period with no end lasts to the end of the history.
    """
    remarks = Remarks()
    listed = read_periods(path, "period", history, options, remarks)
    periods = [replace(period, end=np.inf) if np.isnan(period.end) else period for period in listed]
    excluded = np.zeros(len(history.times), dtype=bool)
    for period, _, rows in _by_unit(history, periods, "period", 0.0, remarks):
        times = history.times[rows]
        excluded[rows][np.searchsorted(times, period.start) : np.searchsorted(times, period.end, "right")] = True
    if excluded.all():
        raise InputError(f"{path}: its periods cover the whole history. Leave some healthy rows to train on.")
    remarks.note(f"Rows within the periods of {path}, left out: {int(excluded.sum()):,}.")
    return excluded, remarks.sentences()


def _by_unit(
    history: History, periods: Sequence[Period], kind: Kind, reach: float, remarks: Remarks
) -> Iterator[tuple[Period, int, slice]]:
    """Each period with the number and rows of each unit that it touches, or follows within `reach`."""
    slices = unit_slices(history.unit_starts)
    for period in periods:
        unit = find_name(period.unit, history.unit_names)
        if period.unit is None and len(slices) > 1:
            remarks.count(f"Listed {kind}s that name no unit, applied to every unit", 1, period.place)
        elif period.unit is not None and unit is None:
            remarks.count(f"Listed {kind}s of units that the history lacks, left out", 1, period.place)
            continue
        touched = [
            (period, number, rows)
            for number, rows in enumerate(slices)
            if unit in (None, history.unit_names[number])
            and period.end >= history.times[rows.start]
            and period.start <= history.times[rows.stop - 1] + reach
        ]
        if not touched:
            where = f"{period.place}: {format_time(period.start, history.clock)}"
            remarks.count(f"Listed {kind}s outside the history's period, left out", 1, where)
        yield from touched


def _with_empty_rows(history: History, inserted: list[tuple[int, int, float]]) -> History:
    """Each of `inserted` is the row to go before, the unit's number and the time."""
    if not inserted:
        return history
    rows, units, times = map(np.array, zip(*inserted, strict=True))
    return replace(
        history,
        times=np.insert(history.times, rows, times),
        values=np.insert(history.values, rows, np.nan, axis=0),
        failed=np.insert(history.failed, rows, True),
        unit_starts=history.unit_starts + np.searchsorted(units, np.arange(len(history.unit_starts))),
    )
