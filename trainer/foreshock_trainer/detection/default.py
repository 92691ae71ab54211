"""The default detector: its statistics, held to a budget, with failure history where that helps."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Alarm, Budget, FailureHistory, Spec
from foreshock_agent.times import format_duration
from foreshock_kernels.arrays import Floats
from foreshock_trainer.detection.budgets import Replay, adaptive, horizon_share, lowest_within, threshold_for
from foreshock_trainer.detection.failure_history import Hazard, best_memory, fit_hazard
from foreshock_trainer.detection.fitted import Fitted
from foreshock_trainer.detection.gains import block_rows, scores_of, share_out
from foreshock_trainer.detection.groundwork import Groundwork
from foreshock_trainer.detection.held_out import held_out_sizes, sizes_of
from foreshock_trainer.detection.statistics import fit_statistics
from foreshock_trainer.evaluation.warnings import SIGNIFICANCE, Outcome, judge
from foreshock_trainer.offline.runs import trace_rows
from foreshock_trainer.training.plan import Plan

# The parts of the budget that the sensors may keep, the rest going to failure history.
SENSOR_PARTS = (0.05, 0.5, 1.0)
GUARD_PART = 0.25
# Without a stated budget: false alarms for each failure, tried from the fewest.
FALSE_ALARMS_PER_FAILURE = (0.003, 0.03, 0.1, 0.3, 1.0)
# Without a stated budget or failures: this many false alarms in the length of the history.
FALSE_ALARMS_PER_HISTORY = 1.0
_ENOUGH_CAUGHT = 0.95
# In standard deviations of the risk. Wide, since failure rates change and the trigger can hide no sensor's fault.
TRIGGER_REACH = 2.0


def fit_default(ground: Groundwork, plan: Plan) -> Fitted:
    fitted = fit_statistics(ground, plan)
    supervised, sizes = fitted.relevance is not None, held_out_sizes(fitted.spec, ground)
    budget = plan.budget or _default_budget(fitted.spec, ground, sizes, supervised)
    replay = _replay(fitted.spec, ground, sizes, budget, supervised)
    hazard, part = None, 1.0
    if supervised and fit_hazard(ground.cycles, trace_rows(ground.spec, ground.timeline)).clusters:
        spec = best_memory(replay.spec, ground.cycles)
        trace = trace_rows(spec, ground.timeline)
        hazard = fit_hazard(ground.cycles, trace)
        risks = np.where(trace["recent_failures"] > 0, hazard.risks(trace), -np.inf)
        replay = dataclasses.replace(replay, spec=spec, risks=risks)
        part = _sensor_part(replay, ground, plan, budget, hazard)
        if part < 1:
            shared = _replay(spec, ground, sizes, budget, supervised=part > min(SENSOR_PARTS), part=part)
            replay = dataclasses.replace(shared, risks=risks)
    alarm = _calibrate(replay, ground, budget, hazard, part)
    alarm = replace(alarm, budget=adaptive(budget, replay.spec))
    notes = [*fitted.notes, f"The budget is {describe_budget(alarm.budget, replay.spec)}."]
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


def _sensor_part(replay: Replay, ground: Groundwork, plan: Plan, budget: Budget, hazard: Hazard) -> float:
    """The least part if the sensors alone do no better than chance, else the one that catches most.

    Each half's scores come from a detector fitted on the other half.
    """
    unseen = dataclasses.replace(replay, scores=_cross_fitted_scores(replay, ground, plan, budget))
    everywhere = np.ones(len(ground.timeline), bool)

    def outcome(part: float) -> Outcome:
        return judge(ground.cycles, unseen.standing(_calibrate(unseen, ground, budget, hazard, part)), everywhere)

    outcomes = {part: outcome(part) for part in SENSOR_PARTS}
    if outcomes[1.0].p_value >= SIGNIFICANCE:
        return min(SENSOR_PARTS)
    return max(SENSOR_PARTS, key=lambda part: outcomes[part].caught.mean() - outcomes[part].warning_time)


def _cross_fitted_scores(replay: Replay, ground: Groundwork, plan: Plan, budget: Budget) -> Floats:
    cycles, scores = ground.cycles, np.full(len(ground.timeline), np.nan)
    early = np.arange(len(scores)) <= np.median(cycles.deadlines[cycles.deadlines >= 0])
    for half in (early, ~early):
        other = Groundwork(ground.spec, cycles.only(~half))
        if other.cycles.healthy.any():
            spec = fit_statistics(other, plan).spec
            own = _replay(spec, other, sizes_of(spec, other), budget, supervised=True).scores
            scores[half] = own[half] / max(np.quantile(np.nan_to_num(own[other.cycles.healthy]), 0.9), 1e-9)
    return scores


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
    caught = []
    for budget in budgets:
        replay = _replay(spec, ground, sizes, budget, supervised)
        standing = replay.standing(_calibrate(replay, ground, budget, None, 1.0))
        caught.append(judge(cycles, standing, np.ones(len(standing), bool)).caught.sum())
    return next(budget for budget, count in zip(budgets, caught, strict=True) if count >= _ENOUGH_CAUGHT * max(caught))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
