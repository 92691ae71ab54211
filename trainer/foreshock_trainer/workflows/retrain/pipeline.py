"""From a bundle, a history and the operators' answers to a new bundle, or the reasons against it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from foreshock_agent.basics.times import format_duration
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.storage.command_log import Entry
from foreshock_kernels.arrays import Flags
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import History, ReadOptions
from foreshock_trainer.data.progress import log
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import MIN_ROWS, make_plan
from foreshock_trainer.report.page import Trained
from foreshock_trainer.stages.methods.fit import as_bundle, fit_detector
from foreshock_trainer.stages.methods.record import rows_trained_on
from foreshock_trainer.stages.preprocessing import preprocess
from foreshock_trainer.workflows.retrain.decision import Decision, decide
from foreshock_trainer.workflows.retrain.training_rows import TrainingRows, baseline_end, training_rows
from foreshock_trainer.workflows.train.pipeline import train

HELD_OUT_SHARE = 0.3  # of the rows that the old bundle has not seen: the newest
MIN_HELD_OUT_ROWS = 30  # fewer cannot fill a window and then show a fault
_DULLED = 2.0  # two fits to healthy rows differ by less


@dataclass(frozen=True)
class Retrained:
    """`trained` is None if it did not come to training. It is the very bundle that was compared."""

    trained: Trained | None
    decision: Decision
    held_out_rows: int
    notes: list[str]


def retrain(
    old: Bundle, history: History, entries: Sequence[Entry], options: TrainOptions, reading: ReadOptions
) -> Retrained:
    """`history` has the old bundle's spelling of each name."""
    log.info("Going through the findings and their answers ...")
    rows = training_rows(_with_findings(old, history, options, reading), history, entries)
    held_out = _held_out(~rows_trained_on(old.spec, history), rows)
    if held_out.sum() < MIN_HELD_OUT_ROWS or (~held_out).sum() < MIN_ROWS:
        objection = "there are too few rows that the old bundle was not trained on, so none was made"
        return Retrained(None, Decision([objection], []), 0, rows.notes)

    fitted_rows = keep_rows(rows.healthy, ~held_out)
    trained = train(fitted_rows, _with_conditions_of(old.spec, options, history), reading)
    trained = _with_baseline_on_record(trained, old.spec, rows)
    notes = [*rows.notes, *_too_short(old.spec, fitted_rows), *_dulled(old.spec, trained.fitted.spec, rows.excused)]
    trained.choices.extend(notes)
    log.info("Comparing the two ...")
    decision = decide(old, as_bundle(trained.fitted), rows, held_out)
    return Retrained(trained, decision, int(held_out.sum()), notes)


def _with_findings(old: Bundle, history: History, options: TrainOptions, reading: ReadOptions) -> Bundle:
    """A stand-in for a bundle from before there were findings, which judges each sensor against its trained level.

    Format 2 has the bands for that. Format 1 has no expected values, so its own rows are fitted afresh.
    """
    spec = old.spec
    if spec.parts is not None or options.method == "paper":
        return Bundle(spec)
    if spec.format > 1:
        has_bands = any(each.kind == "level" and each.guard_gain for each in spec.detector.statistics)
        return Bundle(msgspec.structs.replace(spec, parts=(), keeps_baseline=True) if has_bands else spec)
    seen = rows_trained_on(spec, history)
    if seen.sum() < max(spec.training.rows / 2, MIN_ROWS):
        return Bundle(spec)
    own_rows = keep_rows(history, seen)
    plan = make_plan(own_rows, options, reading)
    with threadpool_limits(1):
        afresh = fit_detector(preprocess(own_rows, plan), plan).spec
    return Bundle(msgspec.structs.replace(afresh, training=spec.training))


def _with_baseline_on_record(trained: Trained, old: Spec, rows: TrainingRows) -> Trained:
    """So that the next retraining keeps the same baseline."""
    spec = trained.fitted.spec
    accepted = (*old.training.accepted, *rows.new_levels)
    record = msgspec.structs.replace(spec.training, baseline_end=baseline_end(old), accepted=accepted)
    fitted = replace(trained.fitted, spec=msgspec.structs.replace(spec, training=record))
    return replace(trained, fitted=fitted)


def _too_short(old: Spec, fitted_rows: History) -> list[str]:
    span, old_span = float(np.ptp(fitted_rows.times)), old.training.end - old.training.start
    if span >= old_span / 2:
        return []
    now, then = format_duration(span, old.clock), format_duration(old_span, old.clock)
    return [
        f"Warning: it is fitted on {now}, and the old one was on {then}. Give the first history too, "
        "or it may not know loads and seasons that the old one does."
    ]


def _with_conditions_of(old: Spec, options: TrainOptions, history: History) -> TrainOptions:
    """Inferred afresh, they might take in a sensor that is watched today, which would then never alarm."""
    names = old.expected.conditions
    if any(tag.role == "condition" for tag in options.sheet.values()):
        return options
    if options.conditions or not old.expected.models or any("," in name for name in names):
        return options
    return replace(options, conditions=",".join(name for name in names if name in history.columns) or "none")


def _dulled(old: Spec, new: Spec, excused: Collection[str]) -> list[str]:
    """The comparison overlooks what these sensors lose, so it is told."""
    before, after = old.training.sensitivity, new.training.sensitivity
    return [
        f"Warning: with its false alarms learnt, the smallest step found in {name!r} is {after[name].step:g}, where it "
        f"was {before[name].step:g}. If its level has moved for good, send `accept` and retrain from the old bundle."
        for name in sorted(before.keys() & after.keys() & set(excused))
        if after[name].step > _DULLED * before[name].step
    ]


def _held_out(unseen: Flags, rows: TrainingRows) -> Flags:
    """A false finding is there to be learnt, so only the end of a long one is ever held out."""
    free = unseen.copy()
    for false in rows.false_findings:
        spare = int(HELD_OUT_SHARE * (false.stop - false.start))
        if spare < MIN_HELD_OUT_ROWS:
            spare = 0
        free[false.start : false.stop - spare] = False
    free_from_here_on = np.cumsum(free[::-1])[::-1]
    held_out: Flags = free & (free_from_here_on <= HELD_OUT_SHARE * unseen.sum())
    return held_out
