"""`foreshock convert`: the table as it was understood."""

import dataclasses
import functools
import sys
from pathlib import Path

import click

from foreshock_trainer.cli.options import labels_option, reading_options
from foreshock_trainer.cli.output import check_not_read, write_whole
from foreshock_trainer.data.history import ReadOptions, read_history, summarise
from foreshock_trainer.data.history.export import write_csv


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
    check_not_read(out, (*paths, reading.failures))
    history = read_history(paths, dataclasses.replace(reading, label_columns=labels, keep_word_tags=True))
    if str(out) == "-":
        write_csv(history, sys.stdout.buffer)
    else:
        write_whole(out, functools.partial(write_csv, history))
    click.echo("\n".join(summarise(history)), err=True)
