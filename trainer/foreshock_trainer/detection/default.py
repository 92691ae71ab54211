"""The default detector: its statistics, held to a budget, with failure history where that helps."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Alarm, Budget, FailureHistory, Spec
from foreshock_agent.times import format_duration
from foreshock_kernels.arrays import Floats
from foreshock_trainer.detection.budgets import (
    ADAPTATION_LIMIT,
    Replay,
    adaptive,
    horizon_share,
    lowest_within,
    threshold_for,
)
from foreshock_trainer.detection.failure_history import Hazard, best_memory, fit_hazard
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.detection.gains import block_rows, scores_of, share_out
from foreshock_trainer.detection.groundwork import Groundwork
from foreshock_trainer.detection.held_out import held_out_sizes, sizes_of
from foreshock_trainer.detection.statistics import fit_statistics
from foreshock_trainer.detection.threads import LARGE_CELLS
from foreshock_trainer.evaluation.warnings import SIGNIFICANCE, Outcome, judge
from foreshock_trainer.offline.runs import trace_rows
from foreshock_trainer.training.plan import Plan

# The parts of the budget that the sensors may keep, the rest going to failure history.
SENSOR_PARTS = (0.05, 0.15, 0.3, 0.5, 1.0)
GUARD_PART = 0.25
# Without a stated budget: false alarms for each failure, tried from the fewest.
FALSE_ALARMS_PER_FAILURE = (0.003, 0.03, 0.1, 0.3, 1.0)
# Without a stated budget or failures: this many false alarms in the length of the history.
FALSE_ALARMS_PER_HISTORY = 1.0
_ENOUGH_CAUGHT = 0.95
# Sensors that foretold no more of this many failures than chance may be turned down further to keep the budget.
_FAILURES_TO_DOUBT_SENSORS, DOUBTED_ADAPTATION_LIMIT = 20, 10.0
# In standard deviations of the risk. Wide, since failure rates change and the trigger can hide no sensor's fault.
TRIGGER_REACH = 2.0


def fit_default(ground: Groundwork, plan: Plan) -> Fitted:
    fitted = fit_statistics(ground, plan)
    supervised, sizes = fitted.relevance is not None, held_out_sizes(fitted.spec, ground)
    budget = plan.budget or _default_budget(fitted.spec, ground, sizes, supervised)
    replay = _replay(fitted.spec, ground, sizes, budget, supervised)
    clusters = supervised and fit_hazard(ground.cycles, trace_rows(ground.spec, ground.timeline)).clusters
    many = supervised and len(ground.cycles.failure_rows) >= _FAILURES_TO_DOUBT_SENSORS
    unseen = _cross_fitted(replay, ground, plan, budget) if clusters or many else None
    doubted = unseen is not None and _outcome(unseen, ground, budget, None, 1.0).p_value >= SIGNIFICANCE
    hazard, part = None, 1.0
    if clusters and unseen:
        spec = best_memory(replay.spec, ground.cycles)
        trace = trace_rows(spec, ground.timeline)
        hazard = fit_hazard(ground.cycles, trace)
        risks = np.where(trace["recent_failures"] > 0, hazard.risks(trace), -np.inf)
        unseen = dataclasses.replace(unseen, spec=spec, risks=risks)
        part = min(SENSOR_PARTS) if doubted else _best_part(unseen, ground, budget, hazard)
        replay = _replay(spec, ground, sizes, budget, supervised=not doubted, part=part)
        replay = dataclasses.replace(replay, risks=risks)
    limit = DOUBTED_ADAPTATION_LIMIT if doubted and many else ADAPTATION_LIMIT
    alarm = replace(_calibrate(replay, ground, budget, hazard, part), budget=adaptive(budget, replay.spec, limit))
    notes = [*fitted.notes, f"The budget is {describe_budget(alarm.budget, replay.spec)}."]
    if doubted:
        notes.append("On held-out rows, the sensors alone foretold failures no better than chance.")
    if alarm.history:
        notes.append(f"Failures cluster here, so {1 - part:.0%} of the budget goes to the time after them.")
    return dataclasses.replace(fitted, spec=replace(replay.spec, alarm=alarm), notes=notes)


def describe_budget(budget: Budget, spec: Spec) -> str:
    if budget.warning_time:
        return f"{100 * budget.warning_time:g}% of the time under warning"
    return f"one false alarm in {format_duration(budget.false_alarm_every, spec.clock)}"


def _replay(
    spec: Spec, ground: Groundwork, sizes: Floats, budget: Budget, supervised: bool, part: float = 1.0
) -> Replay:
    """Sensors that were chosen for foretelling failures get most of the budget, others a share by their number."""
    by_number = float(np.clip(1 - len(spec.detector.weights) / len(spec.sensors), GUARD_PART, 0.9))
    spec = share_out(spec, ground, sizes, part * horizon_share(budget, spec), GUARD_PART if supervised else by_number)
    return Replay(spec, ground.cycles, scores_of(spec, sizes), np.full(len(sizes), -np.inf))


def _calibrate(replay: Replay, ground: Groundwork, budget: Budget, hazard: Hazard | None, part: float) -> Alarm:
    """The sensors spend `part` of the budget, and failure history then lowers the threshold to spend the rest."""
    horizon = ground.cycles.horizon
    rule = Alarm(
        threshold=1.0,
        clear_ratio=0.7,
        # A sensor that jumps and sticks is recognised on its third row, so the second must not raise.
        on_delay_rows=2,
        off_delay_rows=min(replay.spec.detector.change.window_rows, max(horizon // 4, 1)),
        update_rows=max(horizon // 4, 1),
    )
    rule = replace(rule, threshold=threshold_for(replay, rule, budget, block_rows(replay.spec, ground), part))
    risks = replay.risks[ground.cycles.monitored & np.isfinite(replay.risks)]
    if hazard is None or part == 1 or not len(risks) or not risks.std() > 0:
        return rule
    spread = float(risks.std())
    width, reach = spread / 4, TRIGGER_REACH * spread

    def with_trigger(trigger: float) -> Alarm:
        return replace(rule, history=FailureHistory(hazard.per_age, hazard.per_failure, trigger, width, reach))

    return with_trigger(lowest_within(risks, lambda trigger: replay.spent(with_trigger(trigger), budget)))


def _outcome(replay: Replay, ground: Groundwork, budget: Budget, hazard: Hazard | None, part: float) -> Outcome:
    standing = replay.standing(_calibrate(replay, ground, budget, hazard, part))
    return judge(ground.cycles, standing, np.ones(len(standing), bool))


def _best_part(unseen: Replay, ground: Groundwork, budget: Budget, hazard: Hazard) -> float:
    outcomes = {part: _outcome(unseen, ground, budget, hazard, part) for part in SENSOR_PARTS}
    return max(SENSOR_PARTS, key=lambda part: outcomes[part].caught.mean() - outcomes[part].warning_time)


def _cross_fitted(replay: Replay, ground: Groundwork, plan: Plan, budget: Budget) -> Replay:
    """Each half's scores come from a detector fitted on the other half.

    That would double the time for a large history, which makes do with its held-out scales and covariances.
    """
    if ground.timeline.rows.size >= LARGE_CELLS:
        return replay
    cycles, scores = ground.cycles, np.full(len(ground.timeline), np.nan)
    early = np.arange(len(scores)) <= np.median(cycles.deadlines[cycles.deadlines >= 0])
    for half in (early, ~early):
        other = Groundwork(ground.spec, cycles.only(~half))
        if other.cycles.healthy.any():
            spec = fit_statistics(other, plan).spec
            own = _replay(spec, other, sizes_of(spec, other), budget, supervised=True).scores
            scores[half] = own[half] / max(np.quantile(np.nan_to_num(own[other.cycles.healthy]), 0.9), 1e-9)
    return dataclasses.replace(replay, scores=scores)


def _default_budget(spec: Spec, ground: Groundwork, sizes: Floats, supervised: bool) -> Budget:
    """The fewest false alarms that cost almost no catches."""
    cycles = ground.cycles
    span = float(cycles.monitored.sum()) * spec.grid.step
    if not supervised:
        return Budget(false_alarm_every=_two_digits(span / FALSE_ALARMS_PER_HISTORY))
    budgets = [
        Budget(false_alarm_every=_two_digits(span / (count * len(cycles.failure_rows))))
        for count in FALSE_ALARMS_PER_FAILURE
    ]
    caught = [
        _outcome(_replay(spec, ground, sizes, budget, supervised), ground, budget, None, 1.0).caught.sum()
        for budget in budgets
    ]
    return next(budget for budget, count in zip(budgets, caught, strict=True) if count >= _ENOUGH_CAUGHT * max(caught))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
