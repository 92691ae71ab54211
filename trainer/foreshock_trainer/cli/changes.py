"""`foreshock changes`: where a history changed, and in which sensors."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from foreshock_agent.times import format_time
from foreshock_trainer.changes import find_changes
from foreshock_trainer.cli.options import reading_options
from foreshock_trainer.history import History, ReadOptions, read_history
from foreshock_trainer.progress import log, show_progress

_SENSORS_SHOWN = 6


@click.command()
@reading_options
@click.option(
    "-k",
    "count",
    type=click.IntRange(min=0),
    metavar="K",
    help="How many changes to find in each unit.  [default: as many as are clear]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
def command(paths: tuple[Path, ...], reading: ReadOptions, count: int | None, as_json: bool) -> None:
    """Find the rows where sensors change level. Rows count from 0; a change's row is the first after it."""
    show_progress()
    history = read_history(paths, replace(reading, allow_row_numbers=True))
    for problem in history.problems:
        log.info("%s", problem)
    changes = [
        change for unit in range(len(history.unit_names)) for change in _unit_changes(history, unit, count)
    ]
    click.echo(json.dumps({"changes": changes}) if as_json else _table(changes))


def _unit_changes(history: History, unit: int, count: int | None) -> list[dict[str, Any]]:
    start, end = history.unit_starts[unit : unit + 2].tolist()
    name = history.unit_names[unit]
    changes = find_changes(history.values[start:end], count)
    if count is not None and len(changes) < count:
        where = f"Unit {name}" if history.unit_column else "The history"
        log.info("%s has only %d candidates for the %d changes asked for.", where, len(changes), count)
    return [
        {
            **({"unit": name} if history.unit_column else {}),
            "row": start + change.row,
            "time": format_time(history.times[start + change.row], history.clock),
            "sensors": [history.columns[sensor] for sensor in change.sensors],
        }
        for change in changes
    ]


def _table(changes: list[dict[str, Any]]) -> str:
    if not changes:
        return "No changes found."
    rows = [list(changes[0]), *([_cell(value) for value in change.values()] for change in changes)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cell(value: object) -> str:
    if not isinstance(value, list):
        return str(value)
    more = f" and {len(value) - _SENSORS_SHOWN} more" if len(value) > _SENSORS_SHOWN else ""
    return ", ".join(value[:_SENSORS_SHOWN]) + more
