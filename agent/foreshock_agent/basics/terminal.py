"""What both commands share."""

import io
import sys
from collections.abc import Sequence

import click

from foreshock_agent.basics.errors import InputError


def run_command(command: click.Command) -> None:
    """Bad input ends in one message and exit code 2, never a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal's encoding lacks
    try:
        command()
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
