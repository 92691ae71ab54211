"""Turning the user's budget into a threshold, by replaying the alarm rule on the training rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Alarm, Budget, Spec
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.detection.blocks import find_blocks
from foreshock_trainer.detection.tails import TRUSTED_COUNT, rare_level
from foreshock_trainer.evaluation.warnings import raise_rows, under_warning
from foreshock_trainer.offline.cycles import Cycles
from foreshock_trainer.offline.runs import replay_rule

ADAPTATION_LIMIT = 2.5
# Adaptation reaches its limit after this many alarms' worth of over- or underspending.
ADAPTATION_ALARMS = 6
# However generous a false-alarm budget, a warning that stands most of the time says nothing.
MAX_HORIZON_SHARE = 0.5


@dataclass(frozen=True)
class Replay:
    """Scores for each row of `cycles`, ready to be run through any alarm rule."""

    spec: Spec
    cycles: Cycles
    scores: Floats
    risks: Floats

    def standing(self, alarm: Alarm) -> Flags:
        spec = replace(self.spec, alarm=alarm)
        return replay_rule(spec, self.cycles.timeline, self.cycles.phases, self.scores, self.risks)

    def spent(self, alarm: Alarm, budget: Budget) -> float:
        """The share of the budget that the rule uses."""
        cycles, standing = self.cycles, self.standing(alarm)
        if budget.warning_time:
            return float(under_warning(cycles, standing).sum() / cycles.monitored.sum() / budget.warning_time)
        rows, raised = np.arange(len(standing)), raise_rows(cycles, standing)
        stood = rows - np.maximum.accumulate(np.where(raised, rows, 0))
        false = standing & (stood % cycles.horizon == 0) & cycles.healthy
        allowed = cycles.monitored.sum() * horizon_share(budget, self.spec) / cycles.horizon
        return float(false.sum() / allowed)


def adaptive(budget: Budget, spec: Spec, limit: float = ADAPTATION_LIMIT) -> Budget:
    every = budget.false_alarm_every and max(budget.false_alarm_every, spec.horizon / MAX_HORIZON_SHARE)
    return Budget(budget.warning_time, every, limit, pace=1 / ADAPTATION_ALARMS)


def horizon_share(budget: Budget, spec: Spec) -> float:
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


def threshold_for(replay: Replay, rule: Alarm, budget: Budget, block_rows: int, part: float = 1.0) -> float:
    """The threshold at which `rule` spends `part` of the budget.

    Where the history is too short to spend the budget a few times over, its tail is extrapolated.
    """
    cycles = replay.cycles
    replayed = lowest_within(
        replay.scores[cycles.monitored],
        lambda level: replay.spent(replace(rule, threshold=max(level, 1e-300)), budget) / part,
    )
    share = part * horizon_share(budget, replay.spec)
    if share * cycles.healthy.sum() / cycles.horizon >= TRUSTED_COUNT:
        return max(replayed, 1e-9)
    blocks = find_blocks(cycles, block_rows)
    extrapolated = rare_level(blocks[~blocks.failing].maxima(replay.scores), share * block_rows / cycles.horizon)
    return max(replayed, extrapolated, 1e-9)
