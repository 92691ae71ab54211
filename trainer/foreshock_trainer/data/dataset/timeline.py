"""A history on the grid, as rows that the monitor takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.conversions import Converter
from foreshock_agent.bundle.limits import sample_limits
from foreshock_agent.bundle.spec import Grid, Preprocessing
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.grid import place_samples
from foreshock_trainer.data.history import History, find_name, unit_slices

MAX_CELLS = 500_000_000


@dataclass(frozen=True)
class Timeline:
    """`rows` has the input columns, any `extra_columns`, then the failure. `times` is each row's newest sample."""

    slots: Ints
    times: Floats
    rows: Floats
    unit_names: tuple[str, ...]
    unit_starts: Ints
    extra_columns: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.slots)

    @property
    def units(self) -> list[slice]:
        return unit_slices(self.unit_starts)

    def stretch(self, start: int, stop: int) -> "Timeline":
        """These rows alone, sharing the memory. Units outside them are left empty."""
        starts = self.unit_starts.clip(start, stop) - start
        own = slice(start, stop)
        return replace(self, slots=self.slots[own], times=self.times[own], rows=self.rows[own], unit_starts=starts)

    def opening(self, rows: int) -> "Timeline":
        """The first so many rows, sharing the memory, and only the units that they reach."""
        units = int(np.searchsorted(self.unit_starts, rows))
        own = self.stretch(0, rows)
        return replace(own, unit_names=own.unit_names[:units], unit_starts=own.unit_starts[: units + 1])


def slots_of(times: Floats, grid: Grid) -> Ints:
    """The live aligner's own arithmetic, so that a sample on a boundary falls the same way."""
    return np.floor(times * (1 / grid.step) + (0.5 - grid.origin / grid.step)).astype(np.int64)


def to_timeline(history: History, spec: Preprocessing, also: Sequence[str] = ()) -> Timeline:
    """A sensor that the history lacks is silent throughout. Those of `also` that the spec lacks are extra columns."""
    extras = tuple(name for name in also if name not in spec.input_columns)
    sample_slots = slots_of(history.times, spec.grid)
    fill = max(sensor.hold_rows for sensor in spec.sensors)
    steps = np.diff(sample_slots, prepend=sample_slots[0])
    unbridged = steps > fill + 1
    unbridged[history.unit_starts[:-1]] = True
    places = np.cumsum(np.where(unbridged, 1, steps)) - 1
    count, columns = int(places[-1]) + 1, (*spec.input_columns, *extras)
    if count * (len(columns) + 1) > MAX_CELLS:
        raise InputError(
            f"the history would fill {count:,} rows of {len(columns)} columns, past the limit of "
            f"{MAX_CELLS:,} cells. Use a shorter period, or --ignore some columns."
        )
    offsets = (sample_slots - places)[np.searchsorted(places, np.arange(count))]
    slots = np.arange(count) + offsets
    starts = np.append(places[history.unit_starts[:-1]], count)
    rows, times = np.full((count, len(columns) + 1), np.nan), np.full(count, np.nan)
    index = {name: position for position, name in enumerate(history.columns)}
    index |= {name: index[own] for name in extras if (own := find_name(name, history.columns))}
    sources = np.array([index.get(name, -1) for name in columns], dtype=np.int64)
    limits = sample_limits(spec.sensors)
    for samples, unit in zip(unit_slices(history.unit_starts), unit_slices(starts), strict=True):
        place_samples(
            _writable(history.times[samples]),
            _writable(history.values[samples]),
            _writable(history.failed[samples]),
            sources,
            limits,
            len(spec.sensors) if spec.average_samples else 0,
            sample_slots[samples],
            places[samples] - unit.start,
            rows[unit],
            times[unit],
            np.full(len(columns), np.nan),
        )
        Converter(spec).convert(slots[unit], rows[unit])
    return Timeline(slots, times, rows, history.unit_names, starts, extras)


def _writable(array: NDArray[Any]) -> NDArray[Any]:
    """numba would compile the kernel again for a read-only or strided array."""
    return np.require(array, requirements=["C", "W"])
