"""`foreshock convert`: the table as it was understood."""

import dataclasses
import os
import sys
from pathlib import Path

import click

from foreshock_agent.errors import InputError
from foreshock_trainer.cli.options import labels_option, reading_options
from foreshock_trainer.history import History, ReadOptions, read_history, summarise
from foreshock_trainer.history.export import write_csv


@click.command("convert")
@reading_options
@labels_option
@click.option(
    "--out",
    metavar="CSV",
    default="-",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="The file to write.  [default: standard output]",
)
def command(paths: tuple[Path, ...], reading: ReadOptions, labels: tuple[str, ...], out: Path) -> None:
    """Write a history as it was understood: UTF-8, times in UTC, a column a tag, nothing filled in."""
    if any(path and path.resolve() == out.resolve() for path in (*paths, reading.failures)):
        raise InputError(f"{out}: --out would overwrite a file that is being read. Give another name.")
    history = read_history(paths, dataclasses.replace(reading, label_columns=labels))
    if str(out) == "-":
        write_csv(history, sys.stdout.buffer)
    else:
        try:
            _write_file(history, out)
        except OSError as error:
            raise InputError(f"{out}: cannot write it: {error.strerror}. Give --out another place.") from None
    click.echo("\n".join(summarise(history)), err=True)


def _write_file(history: History, out: Path) -> None:
    """An earlier file is replaced only by a whole new one. A device or a pipe is written in place."""
    if out.exists() and not out.is_file():
        with out.open("wb") as file:
            write_csv(history, file)
        return
    out = out.resolve()
    out.parent.mkdir(parents=True, exist_ok=True)
    unfinished = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        with unfinished.open("wb") as file:
            write_csv(history, file)
        unfinished.replace(out)
    finally:
        unfinished.unlink(missing_ok=True)
