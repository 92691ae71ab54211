"""Forward chaining: everything, thresholds included, comes from rows before those that it is scored on."""

import functools
import itertools
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Alarm, Budget, Expected, Residual, Spec
from foreshock_agent.messages.finding import Finding
from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_trainer.data.dataset.splits import SHARES, Cut, cut_at
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.data.progress import Countdown, log
from foreshock_trainer.data.settings.options import MAX_WARNING_TIME
from foreshock_trainer.data.settings.plan import MIN_ROWS, Plan
from foreshock_trainer.evaluate.alarms import run_monitor
from foreshock_trainer.evaluate.backtest.baselines import Baseline, history_rule, hotelling_rule, limit_rule, paper_rule
from foreshock_trainer.evaluate.backtest.lead_in import from_lead_in
from foreshock_trainer.evaluate.findings import FindingSummary, summarise_findings
from foreshock_trainer.maths.metrics.warnings import Outcome, judge, under_warning
from foreshock_trainer.scanning.jobs import Job, run_fits
from foreshock_trainer.scanning.runs import cycles_of, side_by_side, trace_rows
from foreshock_trainer.stages.alarm.threshold import ADAPTATION_LIMIT, RuleReplay, adaptive
from foreshock_trainer.stages.methods.fit import as_bundle, fit_detector, has_failures_for_rul, with_rul_model
from foreshock_trainer.stages.preprocessing import Preprocessed, preprocess
from foreshock_trainer.stages.rul.errors import RulErrors, published_estimates, rul_errors
from foreshock_trainer.stages.statistics.fit import Fitted

# The threshold is moved by the adaptation limit to each of these powers.
_SWEEP = np.linspace(-1.5, 1.5, 25)
_CELLS_LIKE_AN_LSTM = 10_000_000  # a detector for so many takes about as long to fit


@dataclass(frozen=True)
class Fold:
    """`times`, `trace` and `failures` cover the tested rows alone. `sweep` moves a threshold that does not adapt.

    `rul` is the LSTM's, and `lifetimes` that of the table which would ship in its place.
    """

    spec: Spec
    cut: Cut
    outcome: Outcome
    baselines: dict[str, Outcome]
    sweep: list[Outcome]
    rul: RulErrors | None
    times: Floats
    trace: Records
    failures: Ints
    lifetimes: RulErrors | None = None
    findings: list[FindingSummary] = field(default_factory=list)


@dataclass(frozen=True)
class Rivals:
    """What a bundle is set beside, fitted on the same rows. `with_table` is the bundle with a table for its LSTM."""

    baselines: dict[str, Baseline]
    with_table: Fitted[Spec] | None = None


def fit_baselines(data: Preprocessed, plan: Plan, budget: Budget, with_paper: bool = False) -> dict[str, Baseline]:
    """They read plain levels, with no expected values."""
    data = Preprocessed(replace(data.spec, expected=Expected(), residual=Residual()), data.cycles)
    baselines = {"history": history_rule(data, budget), "hotelling": hotelling_rule(data, budget)}
    if with_paper:
        with suppress(InputError):  # it needs failures, and the backtest says when it is left out
            baselines["paper"] = paper_rule(data, plan)
    baselines["limit"] = limit_rule(data, budget, plan.budget)
    return baselines


def baselines_budget(spec: Spec, earlier: History) -> Budget:
    """The paper's threshold has no budget, so its baselines get what it used on the rows before the test."""
    if spec.method == "default":
        return spec.alarm.budget
    cycles = cycles_of(earlier, spec)
    spent = under_warning(cycles, trace_rows(spec, cycles.timeline)["alarm"])[cycles.monitored].mean()
    return adaptive(Budget(warning_time=float(np.clip(spent, 0.01, MAX_WARNING_TIME))), spec)


def run_fold(fitted: Fitted[Spec], rivals: Rivals, history: History, cut: Cut) -> Fold:
    """Score the rows of `history` past the cut."""
    spec = fitted.spec
    cycles = cycles_of(from_lead_in(history, cut), spec)
    tested = cut.passed(cycles.timeline)
    # Fixed limits are left out of the findings, as they are of every other figure.
    said, trace = side_by_side(
        lambda: run_monitor(Bundle(spec), cycles.timeline, asset="", commands=(), tags={}),
        lambda: trace_rows(spec, cycles.timeline),
        cycles.timeline,
    )

    def errors_of(model: Fitted[Spec]) -> RulErrors | None:
        estimates = published_estimates(as_bundle(model), cycles, trace, said.events)
        return rul_errors(model.spec, estimates, cycles, tested)

    replay = RuleReplay(spec, cycles, np.ascontiguousarray(trace["score"]), np.ascontiguousarray(trace["risk"]))
    moved_rules = [_moved(spec.alarm, power) for power in _SWEEP.tolist()]
    failures = cycles.failure_rows[tested[cycles.failure_rows]]
    position_among_tested = np.cumsum(tested) - 1
    return Fold(
        spec=spec,
        cut=cut,
        outcome=judge(cycles, trace["alarm"], tested),
        baselines={name: judge(cycles, baseline(cycles), tested) for name, baseline in rivals.baselines.items()},
        sweep=[judge(cycles, replay.standing(rule), tested) for rule in moved_rules],
        rul=errors_of(fitted),
        times=cycles.timeline.times[tested],
        trace=trace[tested],
        failures=position_among_tested[failures],
        lifetimes=errors_of(rivals.with_table) if rivals.with_table else None,
        findings=_tested_findings(said.findings, cycles.timeline, tested),
    )


def _tested_findings(messages: list[Finding], timeline: Timeline, tested: Flags) -> list[FindingSummary]:
    """Those that stood on the tested rows."""
    by_unit: dict[str, list[Finding]] = {name: [] for name in timeline.unit_names}
    for message in messages:
        by_unit[message.asset].append(message)
    findings = []
    for name, unit in zip(timeline.unit_names, timeline.units, strict=True):
        tested_times = timeline.times[unit][tested[unit]]
        if len(tested_times):
            findings += summarise_findings(by_unit[name], start=float(tested_times[0]))
    return findings


def _moved(alarm: Alarm, power: float) -> Alarm:
    history = alarm.history and replace(alarm.history, trigger=alarm.history.trigger + power * alarm.history.reach)
    return replace(alarm, threshold=alarm.threshold * ADAPTATION_LIMIT**power, budget=Budget(), history=history)


def backtest(history: History, plan: Plan, rul_from: float = 0.0, with_paper: bool = True) -> list[Fold]:
    """The folds that could be fitted, which in a short history may be none.

    Folds that test from the share `rul_from` on get an RUL model. That and the paper's method take the most time.
    """
    jobs = fold_jobs(history, plan, rul_from, with_paper)
    countdown = Countdown(sum(job.effort for job in jobs))
    # Threads gain nothing on matrices this small, and their number would change the rounding.
    with threadpool_limits(1):
        folds = run_fits(jobs, history, countdown)
    return [fold for fold in folds if fold]


def fold_jobs(history: History, plan: Plan, rul_from: float, with_paper: bool) -> list[Job]:
    """Each gives its fold, or None."""

    def attempt(start: float, end: float) -> Fold | None:
        try:
            return _fold(history, plan, start, end, start >= rul_from, with_paper)
        except InputError as error:
            log.info("The part after %.0f%% is left out of the test: %s", 100 * start, error)
            return None

    jobs = []
    for start, end in itertools.pairwise(SHARES):
        description = f"Fitting on the first {start:.0%} and testing on the next {end - start:.0%}"
        effort = end + rul_effort(history) if start >= rul_from else end
        jobs.append(Job(description, effort, functools.partial(attempt, start, end)))
    return jobs


def rul_effort(history: History) -> float:
    """The LSTM sees a sample of the rows, so it weighs less in a long history."""
    if not history.failed.any():
        return 0.0
    return float(np.clip(_CELLS_LIKE_AN_LSTM / history.values.size, 0.5, 2.0))


def _fold(history: History, plan: Plan, start: float, end: float, with_rul: bool, with_paper: bool) -> Fold:
    cut = cut_at(history, start)
    earlier = cut.before(history)
    if len(earlier.times) < MIN_ROWS:
        raise InputError(f"it has fewer than {MIN_ROWS} rows to fit on.")
    fitted, rivals = _fit_fold(earlier, plan, with_rul, with_paper and plan.method == "default")
    up_to_the_end = cut_at(history, end).before(history)
    return run_fold(fitted, rivals, up_to_the_end, cut)


def _fit_fold(earlier: History, plan: Plan, with_rul: bool, with_paper: bool) -> tuple[Fitted[Spec], Rivals]:
    """Nothing that it gives holds the rows, so they are off the grid before the test puts its own there."""
    data = preprocess(earlier, plan)
    detector = fit_detector(data, plan)
    budget = baselines_budget(detector.spec, earlier)
    if not (with_rul and has_failures_for_rul(data.cycles)):
        return detector, Rivals(fit_baselines(data, plan, budget, with_paper))

    baselines, trace = side_by_side(
        lambda: fit_baselines(data, plan, budget, with_paper),
        lambda: trace_rows(detector.spec, data.timeline),
        data.timeline,
    )
    with_lstm = with_rul_model(detector, data.cycles, plan, trace=trace)
    if plan.method == "paper":
        return with_lstm, Rivals(baselines)
    return with_lstm, Rivals(baselines, with_rul_model(detector, data.cycles, plan, lstm=False, trace=trace))
