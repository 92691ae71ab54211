"""`foreshock alarms`: the agent's events, without a broker."""

from pathlib import Path

import click
import msgspec

from foreshock_agent.bundle import load_bundle
from foreshock_trainer.cli.options import commands_option, reading_options, start_time
from foreshock_trainer.data.dataset.answers import recorded_commands
from foreshock_trainer.data.dataset.reading import read_for, stored_options
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.evaluate.alarms import alarm_events


@click.command("alarms")
@click.argument("folder", metavar="BUNDLE", type=Path)
@reading_options
@click.option("--from", "start", metavar="TIME", help="Leave out earlier events. Earlier rows still warm the monitor.")
@click.option("--asset", metavar="NAME", help="The asset's name in the agent.  [default: the bundle's folder]")
@commands_option
def command(
    folder: Path,
    paths: tuple[Path, ...],
    reading: ReadOptions,
    start: str | None,
    asset: str | None,
    commands_file: Path | None,
) -> None:
    """Print the events that the agent would publish for these rows, as JSON Lines."""
    bundle = load_bundle(folder)
    history = read_for(bundle.spec, paths, reading)
    first = start_time(start, history.clock, stored_options(bundle.spec, reading).following(history))
    events = alarm_events(bundle, history, asset, first, recorded_commands(paths, history.clock, commands_file))
    click.echo(msgspec.json.Encoder().encode_lines(events), nl=False)
