"""The argument and flags of every command that reads a history."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from foreshock_trainer.history import ReadOptions


def split_names(_context: click.Context, _flag: click.Parameter, given: tuple[str, ...]) -> tuple[str, ...]:
    """The callback of a flag that takes `A,B` and may be repeated."""
    return tuple(name.strip() for text in given for name in text.split(",") if name.strip())


_FLAGS: dict[str, dict[str, Any]] = {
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
        "type": click.Choice(["dmy", "mdy"], case_sensitive=False),
        "help": "Day or month first, where the dates do not show it.",
    },
}


def reading_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add HISTORY... and the reading flags; `function` receives them as `paths` and `reading`."""

    @functools.wraps(function)
    def command(**given: Any) -> None:
        reading = ReadOptions(**{name: given.pop(name) for name in _FLAGS})
        function(reading=reading, **given)

    decorated: Callable[..., None] = command
    for name, settings in reversed(_FLAGS.items()):
        decorated = click.option("--" + name.replace("_", "-"), **settings)(decorated)
    history = click.argument(
        "paths", metavar="HISTORY...", nargs=-1, required=True, type=click.Path(path_type=Path)
    )
    return history(decorated)
