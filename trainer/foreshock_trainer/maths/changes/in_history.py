"""The changes in a history, unit by unit, with times and names."""

import msgspec

from foreshock_agent.basics.times import format_time
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.data.progress import log
from foreshock_trainer.maths.changes.search import find_changes


class ChangePoint(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`row` is the first row after the change, counted from 0 through the whole history."""

    unit: str | None = None
    row: int
    time: str | int | float
    sensors: list[str]


def changes_in(history: History, count: int | None) -> list[ChangePoint]:
    found = []
    for name, rows in zip(history.unit_names, unit_slices(history.unit_starts), strict=True):
        changes = find_changes(history.values[rows], count)
        if count is not None and len(changes) < count:
            where = f"Unit {name}" if history.unit_column else "The history"
            log.info("%s has only %d candidates for the %d changes asked for.", where, len(changes), count)
        unit = name if history.unit_column else None
        for change in changes:
            row = rows.start + change.row
            time = format_time(history.times[row], history.clock)
            sensors = [history.columns[sensor] for sensor in change.sensors]
            found.append(ChangePoint(unit=unit, row=row, time=time, sensors=sensors))
    return found
