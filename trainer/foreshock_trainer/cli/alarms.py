"""`foreshock alarms`: the agent's events or findings, without a broker."""

from pathlib import Path

import click
import msgspec

from foreshock_agent.bundle import load_bundle
from foreshock_agent.bundle.tags import with_limits
from foreshock_trainer.cli.options import commands_option, reading_options, start_time
from foreshock_trainer.data.dataset.answers import recorded_commands
from foreshock_trainer.data.dataset.reading import read_for, stored_options
from foreshock_trainer.data.dataset.tag_sheet import read_tag_sheet
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.evaluate.alarms import said_of


@click.command("alarms")
@click.argument("folder", metavar="BUNDLE", type=Path)
@reading_options
@click.option("--from", "start", metavar="TIME", help="Leave out earlier events. Earlier rows still warm the monitor.")
@click.option("--asset", metavar="NAME", help="The asset's name in the agent.  [default: the bundle's folder]")
@click.option("--findings", is_flag=True, help="Print the finding messages instead of the events.")
@click.option(
    "--tags", type=Path, metavar="FILE", help="Fixed limits that override the bundle's, as an asset's `tags`."
)
@commands_option
def command(
    folder: Path,
    paths: tuple[Path, ...],
    reading: ReadOptions,
    start: str | None,
    asset: str | None,
    findings: bool,
    tags: Path | None,
    commands_file: Path | None,
) -> None:
    """Print the events, or the findings, that the agent would publish for these rows, as JSON Lines."""
    bundle = load_bundle(folder)
    sheet = read_tag_sheet(tags).tags(bundle.spec.clock) if tags else {}
    history = read_for(bundle.spec, paths, reading, with_limits(sheet))
    first = start_time(start, history.clock, stored_options(bundle.spec, reading).following(history))
    said = said_of(bundle, history, asset, first, recorded_commands(paths, history.clock, commands_file), sheet)
    messages = said.findings if findings else [event for _, event in said.events]
    click.echo(msgspec.json.Encoder().encode_lines(messages), nl=False)
