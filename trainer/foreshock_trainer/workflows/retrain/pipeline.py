"""From a bundle, a history and the operators' answers to a new bundle, or the reasons against it."""

import math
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
from foreshock_trainer.workflows.retrain.decision import Contender, Decision, decide
from foreshock_trainer.workflows.retrain.levels import at_level_of
from foreshock_trainer.workflows.retrain.training_rows import Lessons, find_lessons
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
    log.info("Going through the alarms and their answers ...")
    lessons = find_lessons(_sighted(old, history, options, reading), history, entries)
    healthy, notes = ~lessons.faulty, lessons.notes
    held_out = _held_out(healthy & ~rows_trained_on(old.spec, history), lessons)
    fitted = healthy & ~held_out
    if held_out.sum() < MIN_HELD_OUT_ROWS or fitted.sum() < MIN_ROWS:
        objection = "there are too few healthy rows that the old bundle was not trained on, so none was made"
        return Retrained(None, Decision([objection], []), 0, notes)

    record, span = old.spec.training, float(np.ptp(history.times[fitted]))
    if span < (record.end - record.start) / 2:
        now, then = (format_duration(each, history.clock) for each in (span, record.end - record.start))
        notes.append(
            f"Warning: it is fitted on {now}, and the old one was on {then}. Give the first history too, "
            "or it may not know loads and seasons that the old one does."
        )
    at_present, as_trained = (at_level_of(time, history, lessons.moves) for time in (math.inf, record.end))
    trained = train(keep_rows(at_present, fitted), _with_conditions_of(old.spec, options, history), reading)
    notes += _dulled(old.spec, trained.fitted.spec, lessons.excused)
    trained.choices.extend(notes)
    log.info("Comparing the two ...")
    decision = decide(Contender(old, as_trained), Contender(as_bundle(trained.fitted), at_present), held_out, lessons)
    return Retrained(trained, decision, int(held_out.sum()), notes)


def _sighted(old: Bundle, history: History, options: TrainOptions, reading: ReadOptions) -> Bundle:
    """Format 1 has no expected values, so load hides slow faults from it. Its rows, fitted afresh, show them."""
    seen = rows_trained_on(old.spec, history)
    if old.spec.format > 1 or options.method == "paper" or seen.sum() < max(old.spec.training.rows / 2, MIN_ROWS):
        return old
    rows = keep_rows(history, seen)
    plan = make_plan(rows, options, reading)
    with threadpool_limits(1):
        spec = fit_detector(preprocess(rows, plan), plan).spec
    return Bundle(msgspec.structs.replace(spec, training=old.spec.training))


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


def _held_out(unseen: Flags, lessons: Lessons) -> Flags:
    """A false alarm is there to be learnt, so only the end of a long one is ever held out."""
    free = unseen.copy()
    for rows in lessons.false_alarms:
        spare = int(HELD_OUT_SHARE * (rows.stop - rows.start))
        free[rows.start : rows.stop - (spare if spare >= MIN_HELD_OUT_ROWS else 0)] = False
    held_out: Flags = free & (np.cumsum(free[::-1])[::-1] <= HELD_OUT_SHARE * unseen.sum())
    return held_out
