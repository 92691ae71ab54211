"""From a history to a bundle, with a verdict from rows that were not fitted on."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from foreshock_agent.bundle import Bundle, write_bundle
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.bundle.tag_sheet import TAGS_FILE, sheet_text
from foreshock_agent.cli.starter import starter_config
from foreshock_kernels.arrays import Records
from foreshock_trainer.data.dataset.splits import SHARES, cut_at
from foreshock_trainer.data.dataset.timeline import to_timeline
from foreshock_trainer.data.history import History, ReadOptions, summarise
from foreshock_trainer.data.progress import Countdown, log
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import Plan, make_plan
from foreshock_trainer.evaluate.backtest.folds import (
    Fold,
    Rivals,
    baselines_budget,
    fit_baselines,
    fold_jobs,
    rul_effort,
    run_fold,
)
from foreshock_trainer.evaluate.backtest.lead_in import from_lead_in
from foreshock_trainer.evaluate.backtest.scores import Scores, score_folds
from foreshock_trainer.report.explain.charts import Charts, make_charts
from foreshock_trainer.report.explain.readings import Readings
from foreshock_trainer.report.page import Trained, render_report
from foreshock_trainer.scanning.jobs import Job, run_fits
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from foreshock_trainer.stages.methods.fit import fit_detector, has_failures_for_rul, with_rul_model
from foreshock_trainer.stages.methods.record import training_record
from foreshock_trainer.stages.preprocessing import Preprocessed, preprocess
from foreshock_trainer.stages.statistics.fit import Fitted
from foreshock_trainer.workflows.train.choices import describe_choices
from foreshock_trainer.workflows.train.diagnostics import diagnose_columns
from foreshock_trainer.workflows.train.tags import warn_of_unused_edits, with_every_tag
from foreshock_trainer.workflows.train.verdict import judged

# The paper's split: fit, validate, test.
_PAPER_FITS_ON, _PAPER_TESTS_FROM = 0.6, 0.8
_CHART_ROWS, _CHART_SENSORS = 3000, 12
REPORT_FILE, CONFIG_FILE = "report.html", "agent.yaml"


class _Training(NamedTuple):
    """`trace` is the detector's on its own rows, where the RUL model needed one."""

    fitted: Fitted[Spec]
    data: Preprocessed
    trace: Records | None
    folds: list[Fold]
    scores: Scores | None


def train(history: History, options: TrainOptions, reading: ReadOptions) -> Trained:
    plan, summary = make_plan(history, options, reading), summarise(history)
    for line in [*summary, f"Using {plan.describe()}."]:
        log.info("%s", line)
    with threadpool_limits(1):
        fitted, data, trace, folds, scores = (_by_the_paper if plan.method == "paper" else _by_default)(history, plan)
        warnings, choices = diagnose_columns(history, data), describe_choices(fitted, data, plan)
        for line in [*warnings, *choices]:
            log.info("%s", line)
        spec = replace(fitted.spec, training=training_record(fitted.spec, history, options))
        spec = with_every_tag(spec, history, options)
        spec, verdict, sentences = judged(spec, data, scores, trace)
    del data  # the charts need its memory
    charts = _charts(folds[-1], history) if folds else None
    choices.insert(0, f"Using {plan.describe()}.")
    fitted = dataclasses.replace(fitted, spec=spec)
    return Trained(fitted, folds, scores, verdict, sentences, choices, warnings + summary, history.unit_names, charts)


def _charts(fold: Fold, history: History) -> Charts:
    """Of rows that the expected values were not fitted on."""
    timeline = to_timeline(from_lead_in(history, fold.cut), fold.spec)
    rows = np.flatnonzero(fold.cut.passed(timeline))
    return make_charts(Readings(Bundle(fold.spec), timeline), rows, _CHART_ROWS, _CHART_SENSORS)


def _by_default(history: History, plan: Plan) -> _Training:
    """The bundle is fitted on every row, and judged by the same procedure run forward in time."""

    def on_every_row() -> tuple[Preprocessed, Fitted[Spec]]:
        data = preprocess(history, plan)
        return data, fit_detector(data, plan)

    jobs = [Job("Choosing sensors, expected values, windows and the threshold", 1.0, on_every_row)]
    jobs += fold_jobs(history, plan, rul_from=SHARES[-2], with_paper=False)
    countdown = Countdown(sum(job.effort for job in jobs) + rul_effort(history))
    (data, fitted), *tried = run_fits(jobs, history, countdown)
    folds = [fold for fold in tried if fold]
    scores = score_folds(folds) if folds else None
    lost = bool(scores and scores.rul and scores.rul.lost)
    with countdown.step("Fitting the RUL model, if there are failures enough", rul_effort(history)):
        trace = trace_rows(fitted.spec, data.timeline) if has_failures_for_rul(data.cycles) else None
        fitted = with_rul_model(fitted, data.cycles, plan, lstm=not lost, trace=trace)
    return _Training(fitted, data, trace, folds, scores)


def _by_the_paper(history: History, plan: Plan) -> _Training:
    log.info("Choosing sensors, weights and the threshold ...")
    data = preprocess(cut_at(history, _PAPER_FITS_ON).before(history), plan)
    fitted, test = fit_detector(data, plan), cut_at(history, _PAPER_TESTS_FROM)
    log.info("Fitting the RUL model, if there are failures enough ...")
    fitted = with_rul_model(fitted, cycles_of(test.before(history), data.spec), plan)
    baselines = fit_baselines(data, plan, baselines_budget(fitted.spec, test.before(history)))
    folds = [run_fold(fitted, Rivals(baselines), history, test)]
    return _Training(fitted, data, None, folds, score_folds(folds))


def save(trained: Trained, folder: Path) -> None:
    spec = trained.fitted.spec
    extras = {REPORT_FILE: render_report(trained), TAGS_FILE: sheet_text(spec.tags, spec.clock)}
    if not (folder / CONFIG_FILE).exists():  # one that is there may have been edited
        columns = [*spec.input_columns, spec.failure_column]
        extras[CONFIG_FILE] = starter_config(folder.resolve().name, ".", columns, trained.units)
    warn_of_unused_edits(folder, spec)
    write_bundle(folder, spec, trained.fitted.onnx, extras)
