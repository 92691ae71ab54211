"""How both commands end: bad input is one message and exit code 2, never a traceback."""

import sys

import click

from foreshock_agent.errors import InputError


def run_command(command: click.Command) -> None:
    try:
        command()
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
