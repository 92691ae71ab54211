"""`foreshock train`: a bundle, its report and a verdict, or those of each unit."""

import dataclasses
from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import aligned
from foreshock_agent.bundle.folder import check_replaceable
from foreshock_agent.bundle.tag_sheet import TAGS_FILE
from foreshock_trainer.cli.options import reading_options
from foreshock_trainer.cli.training_options import read_to_fit, training_options
from foreshock_trainer.data.history import History, ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.backtest.wording import sensitivity_table
from foreshock_trainer.workflows.fleet.train import COLUMNS, VERDICTS_FILE, check_fleet_folder, train_fleet
from foreshock_trainer.workflows.train.pipeline import CONFIG_FILE, REPORT_FILE, save, train


@click.command("train")
@click.option("--out", required=True, type=Path, metavar="BUNDLE", help="The folder to write.")
@click.option("--each-unit", is_flag=True, help="A bundle for each --unit, in OUT/UNIT. A rerun skips those done.")
@click.option("--jobs", type=click.IntRange(1, 1000), metavar="N", help="Units trained at once.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Train the units on this Dask cluster.")
@reading_options
@training_options
def command(
    paths: tuple[Path, ...],
    reading: ReadOptions,
    options: TrainOptions,
    like: Path | None,
    out: Path,
    each_unit: bool,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Fit a bundle to a history. What is not given is chosen from the data, and printed."""
    if each_unit:
        check_fleet_folder(out)
        _train_each(
            *read_to_fit(paths, dataclasses.replace(reading, each_unit=True), options, like), out, jobs, scheduler
        )
        return
    if jobs or scheduler:
        raise InputError("--jobs and --scheduler share out the units of a fleet. Give --each-unit too.")
    check_replaceable(out)
    trained = train(*read_to_fit(paths, reading, options, like))
    save(trained, out)
    click.echo(f"Bundle: {out}\nReport: {out / REPORT_FILE}\nAgent settings: {out / CONFIG_FILE}")
    click.echo(f"Tag sheet: {out / TAGS_FILE} (correct it, and train again with --tags)\n")
    click.echo(trained.verdict_text)
    if table := sensitivity_table(trained.fitted.spec):
        click.echo(f"\n{aligned(table)}")


def _train_each(
    history: History, options: TrainOptions, reading: ReadOptions, out: Path, jobs: int | None, scheduler: str | None
) -> None:
    if history.unit_column is None:
        raise InputError("--each-unit needs the column that tells the machines apart. Name it with --unit.")
    outcomes, config = train_fleet(history, options, reading, out, jobs, scheduler)
    click.echo(f"Bundles: {out}\nVerdicts: {out / VERDICTS_FILE}\nAgent settings: {config or 'none'}\n")
    click.echo(aligned([row[:-1] for row in (COLUMNS, *(outcome.row() for outcome in outcomes))]))
    if failed := [f"{outcome.unit!r}: {outcome.row()[-1]}" for outcome in outcomes if outcome.status == "failed"]:
        raise InputError("\n".join([f"{len(failed):,} of {len(outcomes):,} units were not trained.", *failed]))
