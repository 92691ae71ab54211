"""`foreshock changes`: where a history changed, and in which sensors."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import msgspec

from foreshock_agent.basics.terminal import aligned
from foreshock_trainer.cli.options import json_option, reading_options
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.data.progress import log
from foreshock_trainer.maths.changes.in_history import changes_in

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
@json_option
def command(paths: tuple[Path, ...], reading: ReadOptions, count: int | None, as_json: bool) -> None:
    """Find the rows where sensors change level. Rows count from 0; a change's row is the first after it."""
    history = read_history(paths, replace(reading, allow_row_numbers=True))
    for problem in history.problems:
        log.info("%s", problem)
    changes = msgspec.to_builtins(changes_in(history, count))
    click.echo(json.dumps({"changes": changes}) if as_json else _table(changes))


def _table(changes: list[dict[str, Any]]) -> str:
    if not changes:
        return "No changes found."
    rows = [list(changes[0]), *([_cell(value) for value in change.values()] for change in changes)]
    return aligned(rows)


def _cell(value: object) -> str:
    if not isinstance(value, list):
        return str(value)
    more = f" and {len(value) - _SENSORS_SHOWN} more" if len(value) > _SENSORS_SHOWN else ""
    return ", ".join(value[:_SENSORS_SHOWN]) + more
