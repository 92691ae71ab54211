"""The whole machine's alarm rule: threshold in force, delays, hysteresis and bounded adaptation to a budget."""

import math
from typing import Any

from foreshock_kernels.arrays import Flags, Floats, Ints, Records
from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.records import CLEARED, DOWN, MONITORED, NOTHING, RAISED, UPDATED, Memory, Model

# A quiet spell may save up only half as much as a busy one may borrow, or a flood would follow it.
LEAST_OVERSPEND = -0.5
IMPLICATING_SHARE = 0.5  # of the largest sensor's size: with less, a sensor would not have raised the alarm


@kernel
def threshold_in_force(rule: Any, alarm: Any, risk: float) -> float:
    """b * max_adaptation^overspend, where b is the trained threshold, then lowered by the risk from recent failures.

    A budget that is a ceiling never lowers b, and as a rate of alarms it never talks a standing alarm down.
    """
    if not rule.ceiling:
        alarm.adaptation = alarm.overspend
    elif rule.warning_budget > 0.0 or not alarm.standing:
        alarm.adaptation = max(alarm.overspend, 0.0)
    threshold: float = rule.threshold
    if alarm.adaptation:
        threshold *= rule.max_adaptation**alarm.adaptation
    overspend = max(alarm.overspend, 0.0) if rule.trigger_only_rises else alarm.overspend
    headroom: float = rule.risk_trigger + overspend * rule.risk_reach - risk
    if headroom < rule.risk_width:
        threshold *= max(headroom, 0.0) / rule.risk_width
    return threshold


@stage
def await_evidence(model: Model, memory: Memory, score: float, leader: int) -> bool:
    """Whether the score must be ignored: a low one clears no alarm while the evidence for that is missing.

    After a gap or a change of regime, the window behind it must be full again. Where the budget is a ceiling, that
    goes for each implicated sensor: each that carried the score when it was last high.
    """
    rule, state, alarm = model.rule[0], memory.state[0], memory.alarm[0]
    state.unseen = False
    if score >= rule.clear_ratio * alarm.threshold:
        if rule.ceiling or state.unconfirmed:
            _implicate_sensors(model, memory, leader)
        state.leader = leader
        state.leader_rows = max(model.statistics[leader].span, 1)
        state.unconfirmed = False
    elif alarm.standing:
        is_refilled = False
        for j in range(model.sensors.size):
            is_refilled |= memory.tracks[j].good_rows >= state.leader_rows
            state.unseen |= _is_implicated_and_missing(memory, j)
        return bool(state.unseen or not is_refilled)
    elif state.unconfirmed:
        state.unconfirmed = False
        for track in memory.tracks:
            track.implicated = False
    return False


@stage
def _is_implicated_and_missing(memory: Memory, j: int) -> bool:
    state, track = memory.state[0], memory.tracks[j]
    has_no_feature = math.isnan(memory.features[state.leader, j]) and not state.unconfirmed
    is_refilling = track.good_rows < state.leader_rows
    return bool(track.implicated and (is_refilling or has_no_feature))


@stage
def _implicate_sensors(model: Model, memory: Memory, leader: int) -> None:
    """One that has gone missing during the alarm stays implicated."""
    features = memory.features[leader]
    deviations = memory.features[model.statistics.size]
    for j in range(deviations.size):
        deviations[j] = abs(features[j]) / model.feature_units[leader, j]
    for i in range(model.selected.size):
        j = model.selected[i]
        if math.isnan(deviations[j]):
            deviations[j] = abs(features[j]) / math.sqrt(model.covariance[leader, i, i])
    largest = 0.0
    for deviation in deviations:
        if deviation > largest:
            largest = deviation
    for j in range(deviations.size):
        is_kept = memory.alarm[0].standing and _is_implicated_and_missing(memory, j)
        carries_score = deviations[j] >= IMPLICATING_SHARE * largest > 0.0
        memory.tracks[j].implicated = model.rule[0].ceiling and (is_kept or carries_score)


@kernel
def decide(rule: Any, alarm: Any, phase: int, score: float, risk: float) -> int:
    """Advance one row of the stopping rule WMD >= b (Zhao and Pan, equation 17), with delays and hysteresis.

    A NaN score neither raises nor clears; a threshold of zero raises at once.
    """
    if phase != MONITORED:
        return _interrupt(rule, alarm, phase)
    alarm.threshold = threshold_in_force(rule, alarm, risk)
    transition = NOTHING
    if alarm.standing:
        alarm.standing_rows += 1
        if not math.isnan(score):
            alarm.under = alarm.under + 1 if score < rule.clear_ratio * alarm.threshold else 0
        if alarm.under >= rule.off_delay:
            alarm.standing = False
            alarm.over = 0
            transition = CLEARED
        elif alarm.standing_rows % rule.update_every == 0:
            transition = UPDATED
    else:
        alarm.over = alarm.over + 1 if score >= alarm.threshold else 0
        if alarm.over >= rule.on_delay or alarm.threshold == 0.0:
            alarm.standing = True
            alarm.standing_rows = alarm.under = 0
            alarm.warning_left = rule.horizon
            transition = RAISED
    _adapt(rule, alarm)
    return transition


@kernel
def _interrupt(rule: Any, alarm: Any, phase: int) -> int:
    if phase != DOWN and rule.outlasts_stops:
        alarm.over = alarm.under = 0
        return NOTHING
    # The warning before a failure was no false alarm, and one that a stop cut short will be counted when it returns.
    if phase == DOWN or (rule.ceiling and alarm.standing):
        alarm.overspend = max(alarm.overspend - alarm.charged, LEAST_OVERSPEND)
        alarm.warning_left = 0
        alarm.charged = 0.0
    alarm.warning_left = max(alarm.warning_left - 1, 0)
    was_standing = alarm.standing
    alarm.standing = False
    alarm.over = 0
    return CLEARED if was_standing else NOTHING


@kernel
def _adapt(rule: Any, alarm: Any) -> None:
    """Integral control: overspend += pace * (spent - allowed), in alarms' worth, up to 1."""
    warning = alarm.standing or alarm.warning_left > 0
    alarm.warning_left = max(alarm.warning_left - 1, 0)
    if rule.warning_budget > 0.0:
        alarm.overspend += rule.pace * (warning - rule.warning_budget) / rule.horizon
    elif rule.alarm_budget > 0.0:
        # Against a quota, an alarm that outlasts the horizon has promised a failure in vain, and counts again.
        rows_since_counted = alarm.standing_rows if rule.ceiling else alarm.standing_rows % rule.horizon
        counts = alarm.standing and rows_since_counted == 0
        alarm.overspend += rule.pace * (counts - rule.alarm_budget)
        alarm.charged = rule.pace * warning
    alarm.overspend = min(max(alarm.overspend, LEAST_OVERSPEND), 1.0)


@kernel
def decide_rows(rule: Records, alarm: Records, phases: Ints, scores: Floats, risks: Floats, out: Flags) -> None:
    """Run the rule over scores already computed, and write whether the alarm stands after each row."""
    for row in range(phases.size):
        decide(rule[0], alarm[0], phases[row], scores[row], risks[row])
        out[row] = alarm[0].standing
