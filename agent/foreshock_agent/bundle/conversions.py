"""A spec's conversions of readings, ready to be run on one machine's rows."""

from collections.abc import Callable
from functools import cache

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Preprocessing
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.conversion import ANGLE, CODE, CONVERSION, COUNTER, NO_REFERENCE, convert_rows
from foreshock_kernels.jit import specialised

HOUR = 3600.0


@cache
def _compiled() -> Callable[[Records, Floats, Ints, Floats], None]:
    table = np.zeros((1, 1))
    return specialised(convert_rows, np.zeros(1, CONVERSION), table, np.zeros(1, np.int64), table)


class Converter:
    """A counter's rate is by the hour, or by the count where time is a counter."""

    def __init__(self, spec: Preprocessing) -> None:
        given, names = spec.conversions, spec.sensor_names
        references = [angle.relative_to for angle in given.angles.values() if angle.relative_to]
        if unknown := {*given.codes, *given.counters, *given.angles, *references} - set(names):
            raise InputError(f"conversions: {min(unknown)!r} is not among the sensors.")
        rows_to_a_rate = (HOUR if spec.clock == "utc" else 1.0) / spec.grid.step
        entries = []
        for name, codes in given.codes.items():
            entries += [(CODE, names.index(name), NO_REFERENCE, code) for code in codes]
        entries += [(COUNTER, names.index(name), NO_REFERENCE, rows_to_a_rate) for name in given.counters]
        for name, angle in given.angles.items():
            reference = names.index(angle.relative_to) if angle.relative_to else NO_REFERENCE
            entries.append((ANGLE, names.index(name), reference, angle.usual))
        self._conversions = np.array(entries, CONVERSION)
        self._counters = {names[column]: i for i, (kind, column, _, _) in enumerate(entries) if kind == COUNTER}
        self._totals = np.full((len(entries), 2), np.nan)

    def __bool__(self) -> bool:
        return bool(len(self._conversions))

    def convert(self, slots: Ints, rows: Floats) -> None:
        """In place."""
        if self:
            convert_rows(self._conversions, self._totals, slots, rows)

    def converted(self, slot: int, values: Floats) -> Floats:
        """A copy of one row, as the recording keeps the readings themselves."""
        rows = np.array(values, np.float64, ndmin=2)
        _compiled()(self._conversions, self._totals, np.array([slot], np.int64), rows)
        row: Floats = rows[0]
        return row

    def save(self) -> dict[str, list[float]]:
        return {name: self._totals[index].tolist() for name, index in self._counters.items()}

    def restore(self, totals: dict[str, list[float]]) -> None:
        for name in totals.keys() & self._counters.keys():
            self._totals[self._counters[name]] = totals[name]
