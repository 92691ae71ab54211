"""The alarm rule: threshold in force, delays, hysteresis and bounded adaptation to a budget."""

import math
from typing import Any

from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_kernels.jit import kernel
from foreshock_kernels.records import CLEARED, DOWN, MONITORED, NOTHING, RAISED, UPDATED

# A quiet spell may save up only half as much as a busy one may borrow, or a flood would follow it.
LEAST_PRESSURE = -0.5


@kernel
def threshold_in_force(rule: Any, pressure: float, risk: float) -> float:
    """The trained threshold, times `limit` to the power of the pressure, then lowered by recent failures."""
    threshold: float = rule.threshold * rule.limit**pressure
    headroom: float = rule.risk_trigger + pressure * rule.risk_reach - risk
    if headroom < rule.risk_width:
        threshold *= max(headroom, 0.0) / rule.risk_width
    return threshold


@kernel
def decide(rule: Any, alarm: Any, phase: int, score: float, risk: float) -> int:
    """Advance one row. A NaN score neither raises nor clears; a threshold of zero raises at once."""
    if phase != MONITORED:
        return _interrupt(rule, alarm, phase)
    alarm.threshold = threshold_in_force(rule, alarm.pressure, risk)
    transition = NOTHING
    if alarm.standing:
        alarm.standing_rows += 1
        if not math.isnan(score):
            alarm.under = alarm.under + 1 if score < rule.clear_ratio * alarm.threshold else 0
        if alarm.under >= rule.off_delay:
            alarm.standing, alarm.over, transition = False, 0, CLEARED
        elif alarm.standing_rows % rule.update_every == 0:
            transition = UPDATED
    else:
        alarm.over = alarm.over + 1 if score >= alarm.threshold else 0
        if alarm.over >= rule.on_delay or alarm.threshold == 0.0:
            alarm.standing, alarm.standing_rows, alarm.under, transition = True, 0, 0, RAISED
            alarm.warning_left = rule.horizon
    _adapt(rule, alarm)
    return transition


@kernel
def _interrupt(rule: Any, alarm: Any, phase: int) -> int:
    if phase == DOWN:  # the warning that stood was no false alarm
        alarm.pressure = max(alarm.pressure - alarm.charged, LEAST_PRESSURE)
        alarm.warning_left, alarm.charged = 0, 0.0
    alarm.warning_left = max(alarm.warning_left - 1, 0)
    was_standing = alarm.standing
    alarm.standing, alarm.over = False, 0
    return CLEARED if was_standing else NOTHING


@kernel
def _adapt(rule: Any, alarm: Any) -> None:
    """Integrate what was spent minus what was allowed, in alarms' worth, into a pressure of at most 1."""
    warning = alarm.standing or alarm.warning_left > 0
    alarm.warning_left = max(alarm.warning_left - 1, 0)
    if rule.warning_budget > 0.0:
        alarm.pressure += rule.pace * (warning - rule.warning_budget) / rule.horizon
    elif rule.alarm_budget > 0.0:
        # An alarm that outlasts the horizon has promised a failure in vain, and counts again.
        counts = alarm.standing and alarm.standing_rows % rule.horizon == 0
        alarm.pressure += rule.pace * (counts - rule.alarm_budget)
        alarm.charged = rule.pace * warning
    alarm.pressure = min(max(alarm.pressure, LEAST_PRESSURE), 1.0)


@kernel
def decide_rows(rule: Records, alarm: Records, phases: Ints, scores: Floats, risks: Floats, out: Flags) -> None:
    """Run the rule over scores already computed, and write whether the alarm stands after each row."""
    for row in range(phases.size):
        decide(rule[0], alarm[0], phases[row], scores[row], risks[row])
        out[row] = alarm[0].standing
