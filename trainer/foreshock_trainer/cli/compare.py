"""`foreshock compare`: whether a new bundle is better than the old one."""

from pathlib import Path

import click

from foreshock_agent.basics.terminal import aligned
from foreshock_agent.bundle import load_bundle
from foreshock_trainer.cli.options import json_option, print_json, reading_options, start_time
from foreshock_trainer.data.dataset.reading import read_for, stored_options
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.progress import log
from foreshock_trainer.evaluate.backtest.comparison import Verdict, compare
from foreshock_trainer.evaluate.backtest.wording import warnings_table

_VERDICTS: dict[Verdict, str] = {
    "new_is_better": "the new bundle is better, by more than noise",
    "old_is_better": "the old bundle is better, by more than noise",
    "no_clear_difference": "the difference cannot be told from noise",
    "too_few_failures": "too few failures to tell a difference in catches from noise",
}


@click.command("compare")
@click.argument("old_folder", metavar="OLD", type=Path)
@click.argument("new_folder", metavar="NEW", type=Path)
@reading_options
@click.option("--from", "start", metavar="TIME", help="Score only rows from this time on.")
@json_option
def command(
    old_folder: Path, new_folder: Path, paths: tuple[Path, ...], reading: ReadOptions, start: str | None, as_json: bool
) -> None:
    """Score two bundles on the same rows, by NEW's horizon, minimum lead and settling time."""
    old, new = load_bundle(old_folder), load_bundle(new_folder)
    history = read_for(new.spec, paths, reading)
    first = start_time(start, history.clock, stored_options(new.spec, reading).following(history))
    result = compare(old, new, read_for(old.spec, paths, reading), history, first)
    for name, share in result.trained_on.items():
        if share:
            log.info(
                "Warning: the %s bundle was trained on %.3g%% of these rows, which flatters it. "
                "Give later rows, or --from a time after its training.", name, 100 * share
            )  # fmt: skip
    if as_json:
        return print_json(result)
    click.echo(f"Verdict: {_VERDICTS[result.verdict]}.")
    click.echo(
        f"Allowing for time under warning, the new one catches {result.new_adds.caught:+z.1f} failures "
        f"(p = {result.new_adds.p_value:.2g}). False alarms go from {result.old.false_alarms} to "
        f"{result.new.false_alarms} (p = {result.false_alarms_p_value:.2g}).\n"
    )
    return click.echo(aligned(warnings_table({"Old": result.old, "New": result.new}, new.spec.clock)))
