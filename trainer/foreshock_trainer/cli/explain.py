"""`foreshock explain`: each sensor beside its expected value, row by row."""

import functools
from pathlib import Path

import click
import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import aligned
from foreshock_agent.bundle import Bundle, load_bundle
from foreshock_trainer.cli.options import commands_option, reading_options, start_time
from foreshock_trainer.cli.output import check_not_read, write_whole
from foreshock_trainer.data.dataset.answers import recorded_commands
from foreshock_trainer.data.dataset.reading import read_for, stored_options
from foreshock_trainer.data.dataset.timeline import to_timeline
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.evaluate.alarms import default_asset, said_of
from foreshock_trainer.evaluate.findings import findings_sentence, findings_table, summarise_findings
from foreshock_trainer.report.explain.charts import make_charts, render_page
from foreshock_trainer.report.explain.readings import Readings
from foreshock_trainer.report.explain.table import write_table


@click.command("explain")
@click.argument("folder", metavar="BUNDLE", type=Path)
@reading_options
@click.option("--out", required=True, type=Path, metavar="FILE", help="A .csv for a table, or an .html for charts.")
@click.option("--from", "start", metavar="TIME", help="Leave out earlier rows. They still warm the monitor.")
@commands_option
def command(
    folder: Path,
    paths: tuple[Path, ...],
    reading: ReadOptions,
    out: Path,
    start: str | None,
    commands_file: Path | None,
) -> None:
    """Show the findings, the score, and each sensor beside its expected value, as the agent would have seen them."""
    if out.suffix.lower() not in (".csv", ".html"):
        raise InputError(f"{out}: --out must end in .csv, for a table, or in .html, for charts.")
    check_not_read(out, (*paths, reading.failures))
    bundle = load_bundle(folder)
    history = read_for(bundle.spec, paths, reading)
    first = start_time(start, history.clock, stored_options(bundle.spec, reading).following(history))
    timeline = to_timeline(history, bundle.spec)
    rows = np.flatnonzero((timeline.times >= first) & ~np.isnan(timeline.rows).all(axis=1))
    if not len(rows):
        raise InputError("no row is left to show. Check --from and --until.")
    commands = recorded_commands(paths, history.clock, commands_file)
    said = said_of(Bundle(bundle.spec), history, default_asset(bundle), commands=commands)  # with no RUL to work out
    findings = summarise_findings(said.findings, first)
    readings = Readings(bundle, timeline, commands, said.events)
    if out.suffix.lower() == ".csv":
        write_whole(out, functools.partial(write_table, readings, rows))
    else:
        page = render_page(make_charts(readings, rows), default_asset(bundle), findings)
        write_whole(out, lambda file: file.write(page.encode(errors="replace")))
    click.echo(f"{len(rows):,} rows, {readings.trace['alarm'][rows].sum():,} of them in alarm: {out}")
    click.echo(findings_sentence(findings))
    if findings:
        click.echo(f"\n{aligned(findings_table(findings))}")
