"""The default detector. It starts quiet, and spends of the budget only what buys catches."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foreshock_agent.basics.times import format_duration
from foreshock_agent.bundle.spec import Alarm, Budget, FailureHistory, Scoring, Spec, completed
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.dataset.blocks import find_blocks
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.data.settings.plan import Plan
from foreshock_trainer.maths.metrics.warnings import SIGNIFICANCE, judge
from foreshock_trainer.scanning.runs import cycles_on, norms_of, trace_machine
from foreshock_trainer.stages.alarm.hazard import Hazard, best_memory, fit_hazard
from foreshock_trainer.stages.alarm.limits import (
    DISCOUNT,
    Limit,
    best_limit,
    describe_limit,
    limit_norms,
    rank_limits,
    with_limit,
)
from foreshock_trainer.stages.alarm.threshold import (
    ADAPTATION_LIMIT,
    CLEAR_RATIO,
    UPDATES_A_HORIZON,
    RuleReplay,
    adaptive,
    horizon_share,
    lowest_within,
    threshold_for,
)
from foreshock_trainer.stages.calibration.bands import fit_bands
from foreshock_trainer.stages.calibration.held_out import held_out_norms
from foreshock_trainer.stages.calibration.parts import fit_parts
from foreshock_trainer.stages.calibration.ranges import with_ranges
from foreshock_trainer.stages.calibration.thresholds import (
    block_rows,
    quiet_thresholds,
    scores_at,
    spending_thresholds,
    with_thresholds,
)
from foreshock_trainer.stages.methods.findings import (
    for_sensors_alone,
    with_only_large_moves_mattering,
    with_sensor_bands,
)
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.statistics.fit import Fitted, fit_statistics

# A quiet detector allows itself this many false alarms in the length of its history, or up to three if asked.
_USUAL_FALSE_ALARMS, _MOST_FALSE_ALARMS = 1.0, 3.0
# Past the first it aims at this share of the budget. One that aimed at a ceiling would pass it half the time.
_AIMED_SHARE = 1 / 3
# What may be spent on catches, in false alarms for each failure. The last is the ceiling if the user gave none.
FALSE_ALARMS_PER_FAILURE = (0.003, 0.03, 0.1, 0.3, 1.0)
# The simpler or quieter rule is taken unless another is worth a twentieth more, and a whole catch.
_TOLERANCE = 0.05
_LEAST_OFF_DELAY = 3
_MOST_LIMITS, _LIMIT_AREA = 2, 0.75
# Sensors that foretold no more of this many failures than chance get no budget, and may be turned further down.
_FAILURES_TO_JUDGE_SENSORS, UNINFORMATIVE_ADAPTATION_LIMIT = 20, 10.0
# With twice this many failures or more, the first so many are looked at alone. Chance must then be ten times rarer.
_FIRST_LOOK_FAILURES, _FIRST_LOOK_SIGNIFICANCE = 100, SIGNIFICANCE / 10
# In standard deviations of the risk. Wide, since failure rates change and the trigger can hide no sensor's fault.
TRIGGER_REACH, _TRIGGER_WIDTH = 2.0, 0.25


@dataclass(frozen=True)
class _Rule:
    """One way to alarm: each statistic's level, any fixed limits, and any term for failure history."""

    thresholds: Floats
    limits: tuple[Limit, ...] = ()
    history: FailureHistory | None = None


class _Trials:
    """Held-out norms, on which any rule can be replayed."""

    def __init__(self, spec: Scoring, data: Preprocessed, norms: Floats) -> None:
        self.spec, self.cycles, self.norms = spec, data.cycles, norms
        self.risks: Floats | None = None
        quarter = max(data.cycles.horizon // UPDATES_A_HORIZON, 1)
        window = spec.detector.statistics[0].window_rows
        off_delay = min(window, max(window // 2, _LEAST_OFF_DELAY), quarter)
        # A sensor that jumps and sticks is recognised on its third row, so the second must not raise.
        self.alarm = Alarm(1.0, CLEAR_RATIO, 2, off_delay, quarter)

    def replay(self, rule: _Rule) -> RuleReplay:
        scores = np.fmax.reduce([scores_at(rule.thresholds, self.norms), *(limit.scores for limit in rule.limits)])
        return RuleReplay(self.spec, self.cycles, scores, self.risks)

    def standing(self, rule: _Rule) -> Flags:
        return self.replay(rule).standing(replace(self.alarm, history=rule.history))

    def false_alarms(self, rule: _Rule) -> int:
        return self.replay(rule).outcome(self.standing(rule)).false_alarms

    def spending(self, budget: Budget) -> Floats:
        """The thresholds at which the WMDs spend this budget."""
        thresholds = spending_thresholds(self.spec, self.cycles, self.norms, horizon_share(budget, self.spec))
        return thresholds * threshold_for(
            self.replay(_Rule(thresholds)), self.alarm, budget, block_rows(self.spec, self.cycles)
        )


def fit_default(data: Preprocessed, plan: Plan) -> Fitted[Spec]:
    """Bands for every sensor and part; and with failures enough, a rule for the whole machine."""
    fitted = fit_statistics(data, plan)
    span = float(data.cycles.monitored.sum()) * data.spec.grid.step
    budget = plan.budget or Budget(false_alarm_every=_two_digits(span / _USUAL_FALSE_ALARMS))
    asked = horizon_share(budget, data.spec) * span / data.spec.horizon
    aimed = min(asked, max(_AIMED_SHARE * asked, _USUAL_FALSE_ALARMS), _MOST_FALSE_ALARMS)
    bands = fit_bands(fitted.spec, data, aimed)
    # With no failures no rule is tried, and only the WMD is needed, which gives the threshold its scale.
    trials = _Trials(bands.spec, data, held_out_norms(bands.spec, data, max_norms=fitted.relevance is not None))
    quiet = rule = _Rule(quiet_thresholds(bands.spec, data.cycles, trials.norms, aimed))
    foretell_nothing = False
    if fitted.relevance is None:
        budget = for_sensors_alone(adaptive(budget, trials.spec))
    else:
        rule, budget, foretell_nothing = _learn_from_failures(trials, quiet, data, plan, span)

    spec, threshold = with_thresholds(trials.spec, rule.thresholds)
    parts = fit_parts(spec, bands, threshold, data.cycles.horizon)
    spec = with_sensor_bands(spec, threshold, keeps_wmd=fitted.relevance is not None and not foretell_nothing)
    spec = with_ranges(spec, threshold)
    notes = []
    if foretell_nothing:
        spec = with_only_large_moves_mattering(spec)
        notes.append("On held-out rows, the sensors alone foretold failures no better than chance.")
        notes.append("So only a large move in one is an alert. The tag sheet's `matters` says how large.")
    for limit in rule.limits:
        spec = with_limit(spec, limit, threshold)
        notes.append(describe_limit(spec, limit))
    alarm = replace(trials.alarm, threshold=threshold, budget=budget, history=rule.history)
    notes.append(f"The budget is at most {describe_budget(alarm.budget, spec)}.")
    if alarm.history:
        notes.append("Failures cluster here, so the threshold falls in the time after them.")
    return Fitted(completed(spec, "default", alarm, parts), fitted.relevance, fitted.precursors, fitted.notes + notes)


def _learn_from_failures(
    trials: _Trials, quiet: _Rule, data: Preprocessed, plan: Plan, span: float
) -> tuple[_Rule, Budget, bool]:
    """The whole machine's rule, its budget, and whether the sensors proved to foretell nothing."""
    failures = len(data.cycles.failure_rows)
    budgets = _budgets(plan, span / failures, data)
    informative = failures < _FAILURES_TO_JUDGE_SENSORS or _beats_chance(data, plan, budgets[-1])
    rule = _best_rule(trials, quiet, budgets, informative, plan.budget)
    replay, standing = trials.replay(rule), trials.standing(rule)
    sufficient = [budget for budget in budgets[2:] if replay.spent(standing, budget) <= 1]
    budget = plan.budget or next(iter(sufficient), budgets[-1])
    foretell_nothing = not informative and not rule.limits
    limit = UNINFORMATIVE_ADAPTATION_LIMIT if foretell_nothing else ADAPTATION_LIMIT
    return rule, adaptive(budget, trials.spec, limit), foretell_nothing


def describe_budget(budget: Budget, spec: Scoring) -> str:
    if budget.warning_time:
        return f"{100 * budget.warning_time:g}% of the time under warning"
    return f"one false alarm in {format_duration(budget.false_alarm_every, spec.clock)}"


def _budgets(plan: Plan, between_failures: float, data: Preprocessed) -> list[Budget]:
    """From the least to the ceiling."""
    budgets = [Budget(false_alarm_every=_two_digits(between_failures / count)) for count in FALSE_ALARMS_PER_FAILURE]
    if plan.budget is None:
        return budgets
    return [
        *(b for b in budgets if 2 * horizon_share(b, data.spec) < horizon_share(plan.budget, data.spec)),
        plan.budget,
    ]


def _best_rule(
    trials: _Trials, quiet: _Rule, budgets: list[Budget], informative: bool, ceiling: Budget | None
) -> _Rule:
    limits = _fixed_limits(trials, ceiling)
    lowered = [np.minimum(quiet.thresholds, trials.spending(budget)) for budget in budgets if informative]
    # A limit that adds no false alarm is kept even if all is caught without it, as that may have been a near thing.
    limited = _Rule(quiet.thresholds, limits)
    free = trials.false_alarms(limited) <= trials.false_alarms(quiet)
    rules = [
        *((limited, quiet) if free else (quiet, limited)),
        *map(_Rule, lowered),
        *(_Rule(own, limits) for own in lowered if limits),
    ]
    best = _cheapest(trials, rules, ceiling)
    if not fit_hazard(trials.cycles, trace_machine(trials.spec, trials.cycles.timeline)).clusters:
        return best
    return _cheapest(trials, [best, *_with_history(trials, quiet, best, budgets)], ceiling)


def _cheapest(trials: _Trials, rules: list[_Rule], ceiling: Budget | None) -> _Rule:
    """The first that is worth about as much as the best. The very first is allowed whatever it spends."""
    replay, worths = trials.replay(rules[0]), []
    for rule in rules:
        standing = trials.standing(rule)
        within = rule is rules[0] or not ceiling or replay.spent(standing, ceiling) <= 1 + _TOLERANCE
        worths.append(replay.worth(standing) if within else -np.inf)
    enough = max(worths) - max(_TOLERANCE * max(worths), 1.0)
    return next(rule for rule, worth in zip(rules, worths, strict=True) if worth >= enough)


def _fixed_limits(trials: _Trials, ceiling: Budget | None) -> tuple[Limit, ...]:
    sensors = [each for each in rank_limits(trials.spec, trials.cycles) if each.area > _LIMIT_AREA]
    sensors += [each._replace(discount=DISCOUNT) for each in sensors]
    norms, limits = limit_norms(trials.spec, trials.cycles, sensors) if sensors else {}, tuple[Limit, ...]()
    never = np.full(trials.norms.shape[1:], np.inf)
    while len(limits) < _MOST_LIMITS:
        others = [
            (key, own) for key, own in norms.items() if key[0].sensor not in [limit.on.sensor for limit in limits]
        ]
        limit = best_limit(others, trials.replay(_Rule(never, limits)), trials.alarm, ceiling)
        if limit is None or (limits and limit.worth < limits[-1].worth + 1):
            break
        limits += (limit,)
    return limits


def _with_history(trials: _Trials, quiet: _Rule, best: _Rule, budgets: list[Budget]) -> Iterator[_Rule]:
    """For each budget, failure history lowers the threshold to spend what the sensors leave of it."""
    trials.spec = best_memory(trials.spec, trials.cycles)
    trace = trace_machine(trials.spec, trials.cycles.timeline)
    hazard = fit_hazard(trials.cycles, trace)
    trials.risks = np.where(trace["recent_failures"] > 0, hazard.risks(trace), -np.inf)
    risks = trials.risks[trials.cycles.monitored & np.isfinite(trials.risks)]
    for budget in budgets if len(risks) and risks.std() > 0 else ():
        for rule in (quiet,) if best is quiet else (quiet, best):
            yield dataclasses.replace(rule, history=_trigger(trials.replay(rule), trials.alarm, hazard, risks, budget))


def _trigger(replay: RuleReplay, alarm: Alarm, hazard: Hazard, risks: Floats, budget: Budget) -> FailureHistory:
    spread = float(risks.std())

    def at(trigger: float) -> FailureHistory:
        return FailureHistory(
            hazard.per_age, hazard.per_failure, trigger, _TRIGGER_WIDTH * spread, TRIGGER_REACH * spread
        )

    return at(
        lowest_within(risks, lambda trigger: replay.spent(replay.standing(replace(alarm, history=at(trigger))), budget))
    )


def _beats_chance(data: Preprocessed, plan: Plan, budget: Budget) -> bool:
    """Whether the WMD foretells failures when each half is scored by sensors and weights chosen on the other.

    It is a group sequential test: where the first failures already leave no doubt, the rest are not needed.
    """
    if _first_look(data, plan, budget) < _FIRST_LOOK_SIGNIFICANCE:
        return True
    early = _early_half(data.cycles)
    standing = _standing_on(early, data, plan, budget) | _standing_on(~early, data, plan, budget)
    return judge(data.cycles, standing, np.ones(len(standing), bool)).p_value < SIGNIFICANCE


def _first_look(data: Preprocessed, plan: Plan, budget: Budget) -> float:
    """The p-value on the later half of the first failures, or 1 where the history has too few to gain by it."""
    could_be_warned = data.cycles.failure_rows[data.cycles.deadlines >= 0]
    if len(could_be_warned) < 2 * _FIRST_LOOK_FAILURES:
        return 1.0
    opening = data.timeline.opening(rows=int(could_be_warned[_FIRST_LOOK_FAILURES - 1]) + 1)
    data = Preprocessed(data.spec, cycles_on(opening, data.spec))
    late = ~_early_half(data.cycles)
    return judge(data.cycles, _standing_on(late, data, plan, budget), late).p_value


def _early_half(cycles: Cycles) -> Flags:
    """The rows that hold the first half of the failures."""
    early: Flags = np.arange(len(cycles.timeline)) <= np.median(cycles.deadlines[cycles.deadlines >= 0])
    return early


def _standing_on(half: Flags, data: Preprocessed, plan: Plan, budget: Budget) -> Flags:
    """Where in this half the alarm stands, by sensors and weights that are chosen on the other."""
    other = dataclasses.replace(data, cycles=data.cycles.only(~half))
    if len(np.unique(find_blocks(other.cycles).failing)) < 2:
        return np.zeros(len(half), bool)
    spec = fit_statistics(other, plan).spec
    trials = _Trials(spec, other, norms_of(spec, data.timeline, max_norms=False))
    scores = trials.replay(_Rule(trials.spending(budget))).scores
    # Only the order of the scores is on trial here, so the threshold is set where they are used.
    replay = RuleReplay(spec, data.cycles.only(half), scores)
    threshold = threshold_for(replay, trials.alarm, budget, block_rows(spec, other.cycles))
    return replay.standing(replace(trials.alarm, threshold=threshold)) & half


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
