"""The argument and flags of every command that reads a history."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import msgspec

from foreshock_agent.basics.times import Clock
from foreshock_trainer.data.history import ReadOptions, parse_time_option

Flags = dict[str, dict[str, Any]]


def split_names(_context: click.Context, _flag: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    """The callback of a flag that takes `A,B` and may be repeated."""
    return tuple(name.strip() for text in given for name in text.split(",") if name.strip())


_FLAGS: Flags = {
    "time": {"metavar": "COL", "help": "The time column. Found by itself where it is clear."},
    "failure": {"metavar": "COL", "help": "The column that marks failures: 0/1, true/false or words."},
    "failure_words": {
        "metavar": "A,B",
        "multiple": True,
        "callback": split_names,
        "help": "The words or codes in the failure column that mean a failure.",
    },
    "failures": {
        "metavar": "FILE",
        "type": click.Path(path_type=Path),
        "help": "A list of failures: start, and optionally end and unit.",
    },
    "unit": {"metavar": "COL", "help": "The column that tells like machines, or runs, apart."},
    "ignore": {"metavar": "A,B", "multiple": True, "callback": split_names, "help": "Columns to leave out."},
    "until": {"metavar": "TIME", "help": "Use only rows before this time."},
    "timezone": {"metavar": "ZONE", "help": "The zone of times without an offset.  [default: UTC]"},
    "date_order": {
        "type": click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        "help": "Day, month or year first, where the dates do not show it.",
    },
    "time_format": {
        "metavar": "FORMAT",
        "help": "How times are written: '%d/%m/%Y %H:%M', 'seconds since 2024-03-13 23:20' or 'counter'.",
    },
    "header_row": {
        "type": click.IntRange(0),
        "metavar": "N",
        "help": "The row with the column names, from 1, or 0 for none. Found by itself where it is clear.",
    },
}


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")

commands_option = click.option(
    "--commands",
    "commands_file",
    type=Path,
    metavar="FILE",
    help="The operators' commands, as an agent recorded them.  [default: commands.jsonl beside the history]",
)

labels_option = click.option(
    "--labels",
    metavar="A,B",
    multiple=True,
    callback=split_names,
    help="Columns whose words are kept, such as a grade.",
)


def grouped(function: Callable[..., None], name: str, kind: type, flags: Flags) -> Callable[..., None]:
    """Add the flags to a command, which receives them as one `kind` under `name`."""

    @functools.wraps(function)
    def command(**given: Any) -> None:
        group = kind(**{flag: given.pop(flag) for flag in flags})
        function(**{name: group}, **given)

    decorated: Callable[..., None] = command
    for flag, settings in reversed(flags.items()):
        decorated = click.option("--" + flag.replace("_", "-"), **settings)(decorated)
    return decorated


def reading_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add HISTORY... and the reading flags; `function` receives them as `paths` and `reading`."""
    history = click.argument("paths", metavar="HISTORY...", nargs=-1, required=True, type=click.Path(path_type=Path))
    return history(grouped(function, "reading", ReadOptions, _FLAGS))


def start_time(text: str | None, clock: Clock, reading: ReadOptions) -> float:
    """The value of --from."""
    return -math.inf if text is None else parse_time_option(text, clock, reading, "--from")


def print_json(result: object) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode(result), indent=2))
