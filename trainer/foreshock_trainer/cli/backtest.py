"""`foreshock backtest`: what the alarms would have been worth, beside simple rules."""

from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.terminal import aligned
from foreshock_trainer.cli.options import json_option, print_json, reading_options
from foreshock_trainer.cli.training_options import read_to_fit, training_options
from foreshock_trainer.data.history import ReadOptions, summarise
from foreshock_trainer.data.progress import log
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.evaluate.backtest.folds import backtest
from foreshock_trainer.evaluate.backtest.scores import score_folds
from foreshock_trainer.evaluate.backtest.wording import (
    HEADLINES,
    scores_table,
    verdict_sentences,
    verdict_text,
    warnings_table,
)
from foreshock_trainer.evaluate.findings import findings_sentence, findings_table


@click.command("backtest")
@reading_options
@training_options
@json_option
def command(
    paths: tuple[Path, ...], reading: ReadOptions, options: TrainOptions, like: Path | None, as_json: bool
) -> None:
    """Fit on the first 40%, 60% and 80% of a history, and score the next 20% each time."""
    history, options, reading = read_to_fit(paths, reading, options, like)
    plan = make_plan(history, options, reading)
    for line in [*summarise(history), f"Using {plan.describe()}."]:
        log.info("%s", line)
    folds = backtest(history, plan)
    if not folds:
        raise InputError(f"{paths[0]}: no part of it could be fitted, for the reasons above. Give a longer history.")
    scores = score_folds(folds)
    if plan.method == "default" and "paper" not in scores.baselines:
        log.info("The paper's method is not shown: it needs failures in every part that it is fitted on.")
    if as_json:
        return print_json(scores)
    click.echo(verdict_text(HEADLINES[scores.verdict], verdict_sentences(scores, plan.clock)))
    each = {f"Fold {number}": fold for number, fold in enumerate(scores.folds, 1)}
    click.echo(f"\n{aligned(scores_table(scores, plan.clock) + warnings_table(each, plan.clock)[1:])}")
    if scores.rul:
        click.echo(
            f"\nAsymmetric RUL score: {scores.rul.score:.3g}; a constant answer: {scores.rul.constant_score:.3g}."
        )
    click.echo(f"\n{findings_sentence(scores.findings)}")
    if scores.findings:
        click.echo(f"\n{aligned(findings_table(scores.findings))}")
    return None
