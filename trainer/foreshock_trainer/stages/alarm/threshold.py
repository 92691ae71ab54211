"""Turning the user's budget into a threshold, by replaying the alarm rule on the training rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.kernel_model import alarm_rule
from foreshock_agent.bundle.spec import Alarm, Budget, Preprocessing
from foreshock_kernels.alarm import decide_rows
from foreshock_kernels.arrays import Flags, Floats
from foreshock_kernels.records import ALARM
from foreshock_trainer.data.dataset.blocks import find_blocks
from foreshock_trainer.data.dataset.cycles import Cycles
from foreshock_trainer.maths.metrics.warnings import Outcome, judge, raise_rows, under_warning
from foreshock_trainer.stages.calibration.thresholds import TRUSTED_COUNT, return_level

# Bounded, so that a fault that keeps growing always raises an alarm.
ADAPTATION_LIMIT = 2.5
# Adaptation reaches its limit after this many alarms' worth of over- or underspending.
ADAPTATION_ALARMS = 6
# However generous a false-alarm budget, a warning that stands most of the time says nothing.
MAX_HORIZON_SHARE = 0.5
# An alarm clears under this share of the threshold, so that a score that hovers is one alarm.
CLEAR_RATIO = 0.7
UPDATES_A_HORIZON = 4
# In catches: five false alarms cost one, and a catch that only the time under warning explains counts half.
_FALSE_ALARM_COST, _CHANCE_COST = 0.2, 0.5


@dataclass(frozen=True)
class RuleReplay:
    """Scores for each row of `cycles`, ready to be run through any alarm rule."""

    spec: Preprocessing
    cycles: Cycles
    scores: Floats
    risks: Floats | None = None

    def standing(self, alarm: Alarm) -> Flags:
        """Whether an alarm stands after each row."""
        rule, phases = alarm_rule(self.spec, alarm), self.cycles.phases
        standing, risks = (
            np.zeros(len(phases), bool),
            np.full(len(phases), -np.inf) if self.risks is None else self.risks,
        )
        for unit in self.cycles.timeline.units:
            decide_rows(rule, np.zeros(1, ALARM), phases[unit], self.scores[unit], risks[unit], standing[unit])
        return standing

    def outcome(self, standing: Flags) -> Outcome:
        return judge(self.cycles, standing, np.ones(len(standing), bool))

    def worth(self, standing: Flags, chance_cost: float = _CHANCE_COST) -> float:
        """The catches, less what they cost."""
        outcome = self.outcome(standing)
        chance = len(outcome.deadlines) * outcome.warning_time
        return float(outcome.caught.sum() - _FALSE_ALARM_COST * outcome.false_alarms - chance_cost * chance)

    def spent(self, standing: Flags, budget: Budget) -> float:
        """The share of the budget that these alarms use. A false one counts for each horizon that it stands."""
        cycles, monitored = self.cycles, np.count_nonzero(self.cycles.monitored)
        if budget.warning_time:
            return float(np.count_nonzero(under_warning(cycles, standing)) / monitored / budget.warning_time)
        rows, raises = np.flatnonzero(standing & cycles.healthy), np.flatnonzero(raise_rows(cycles, standing))
        stood = rows - raises[np.searchsorted(raises, rows, "right") - 1]
        false_alarms = np.count_nonzero(stood % cycles.horizon == 0)
        allowed = monitored * horizon_share(budget, self.spec) / cycles.horizon
        return float(false_alarms / allowed)


def adaptive(budget: Budget, spec: Preprocessing, limit: float = ADAPTATION_LIMIT) -> Budget:
    every = budget.false_alarm_every and max(budget.false_alarm_every, spec.horizon / MAX_HORIZON_SHARE)
    return Budget(budget.warning_time, every, limit, pace=1 / ADAPTATION_ALARMS, ceiling=True)


def horizon_share(budget: Budget, spec: Preprocessing) -> float:
    """Roughly the share of healthy horizons that may hold an alarm."""
    return budget.warning_time or min(spec.horizon / budget.false_alarm_every, MAX_HORIZON_SHARE)


def lowest_within(levels: Floats, spent: Callable[[float], float]) -> float:
    """The lowest level, among the range of `levels`, that does not overspend."""
    levels = levels[np.isfinite(levels)]
    if not len(levels):
        return 1.0
    # The bisection is by rank, so one huge value costs no precision.
    ordered = np.append(np.unique(levels), np.nextafter(levels.max(), np.inf))
    first, last = 0, len(ordered) - 1
    while first < last:
        middle = (first + last) // 2
        first, last = (first, middle) if spent(float(ordered[middle])) <= 1 else (middle + 1, last)
    return float(ordered[last])


def threshold_for(replay: RuleReplay, rule: Alarm, budget: Budget, block_rows: int) -> float:
    """The threshold at which `rule` spends the budget.

    Where the history is too short to spend the budget a few times over, its tail is extrapolated.
    """
    cycles = replay.cycles
    replayed = lowest_within(
        replay.scores[cycles.monitored],
        lambda level: replay.spent(replay.standing(replace(rule, threshold=max(level, 1e-300))), budget),
    )
    share = horizon_share(budget, replay.spec)
    if share * cycles.healthy.sum() / cycles.horizon >= TRUSTED_COUNT:
        return max(replayed, 1e-9)
    blocks = find_blocks(cycles, block_rows)
    extrapolated = return_level(blocks[~blocks.failing].maxima(replay.scores), share * block_rows / cycles.horizon)
    return max(replayed, extrapolated, 1e-9)
