"""`foreshock retrain`: a new bundle from recordings and the operators' answers, if it is no worse."""

from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import aligned
from foreshock_agent.bundle import load_bundle
from foreshock_agent.bundle.folder import check_replaceable
from foreshock_trainer.cli.options import commands_option, reading_options
from foreshock_trainer.cli.training_options import read_to_fit
from foreshock_trainer.data.dataset.answers import recorded_commands
from foreshock_trainer.data.dataset.reading import matched_to
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.backtest.wording import sensitivity_table
from foreshock_trainer.stages.methods.record import EXCLUDED_BY, rows_trained_on
from foreshock_trainer.workflows.retrain.pipeline import retrain
from foreshock_trainer.workflows.train.pipeline import REPORT_FILE, save


@click.command("retrain")
@click.argument("folder", metavar="BUNDLE", type=Path)
@click.option("--out", required=True, type=Path, metavar="NEW", help="The folder to write. It may be BUNDLE.")
@click.option("--exclude", metavar="FILE", help="A list of periods that were not healthy, as for `train`.")
@reading_options
@commands_option
def command(
    folder: Path,
    out: Path,
    exclude: str | None,
    paths: tuple[Path, ...],
    reading: ReadOptions,
    commands_file: Path | None,
) -> None:
    """Train as BUNDLE was, on what the operators' answers say is normal. NEW is written only if it is no worse."""
    check_replaceable(out)
    old = load_bundle(folder)
    history, options, reading = read_to_fit(paths, reading, TrainOptions(exclude=exclude), like=folder)
    history = matched_to(old.spec, history, str(paths[0]))
    earlier = old.spec.training.options.get(EXCLUDED_BY)
    if earlier and not exclude and rows_trained_on(old.spec, history).any():
        raise InputError(f"{folder} was trained on this period less those in {earlier}. Give that list with --exclude.")
    result = retrain(old, history, recorded_commands(paths, history.clock, commands_file), options, reading)
    decision = result.decision
    for note in result.notes:
        click.echo(note)
    if decision.table:
        heading = f"On rows that neither was fitted on ({result.held_out_rows:,} healthy)"
        click.echo(f"\n{aligned([(heading, 'Old', 'New'), *decision.table])}\n")
    if result.trained is None or decision.objections:
        click.echo(f"Refused the new bundle: {'; '.join(decision.objections)}. Nothing was written.")
        return
    save(result.trained, out)
    click.echo(
        f"Kept the new bundle: by none of these is it clearly worse.\nBundle: {out}\nReport: {out / REPORT_FILE}\n"
    )
    click.echo(result.trained.verdict_text)
    if table := sensitivity_table(result.trained.fitted.spec):
        click.echo(f"\n{aligned(table)}")
