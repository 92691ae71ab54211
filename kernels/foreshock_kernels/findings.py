"""Each sensor's finding: when it opens, how serious it is, when it is told again, and when it ends.

No rule here weighs one sensor's finding against another's, so none can hide or delay another. The agent gathers the
findings of one part's sensors into one.
"""

import math
from typing import Any

from foreshock_kernels.evidence import QUIET
from foreshock_kernels.jit import stage
from foreshock_kernels.records import ALERT, DANGER, DOWN, NORMAL, NOTICE, STOPPED, Memory, Model
from foreshock_kernels.statistics import CHANGE, LEVEL, restart_levels

# A fault is a danger at this many times the size that matters.
DANGER_SIZES = 4.0
# A finding is told again at this many times the distance at which it was last told.
CLEARLY_WORSE = 2.0
# The fastest mean reaches a step's full size within this many rows. Growth within them is not told again.
RISE_ROWS = 12
# After a stop, so many rows show whether a fault is still there.
RECHECK_ROWS = 6
_NOTEWORTHY_MARGIN = 0.01  # in deviations. A margin fades for ever, and never reaches zero


@stage
def follow_findings(model: Model, memory: Memory) -> None:
    state = memory.state[0]
    state.has_alert = state.is_dulled = False
    for j in range(model.sensors.size):
        finding, track = memory.findings[j], memory.tracks[j]
        if finding.severity == NORMAL and finding.significance < QUIET:
            _stay_quiet(finding, state.slot)
        elif _has_evidence(model, memory, j):
            _follow_finding(model, memory, j)
        if finding.repair_rows and track.good_rows:
            finding.repair_rows -= 1
            finding.has_changed |= finding.repair_rows == 0
        if finding.false_alarms:
            finding.false_alarms = max(finding.false_alarms - _allowed_false_alarms(model.rule[0]), 0.0)
        state.has_news |= finding.has_changed
        state.has_alert |= finding.severity >= ALERT and finding.recheck_rows == 0
        has_margin = track.margin > _NOTEWORTHY_MARGIN * model.sensors[j].deviation
        state.is_dulled |= has_margin or finding.false_alarms > 0.0 or track.accepted_noise > 0.0
    if state.wants_reminders:
        state.reminder_rows += 1
        state.has_news |= state.reminder_rows >= model.rule[0].update_every


@stage
def suspend_findings(model: Model, memory: Memory) -> None:
    """Findings stay open through a stop or a failure, but hold no alarm until their evidence is seen again.

    A stop that was only inferred is no evidence that the fault has gone, and changes nothing.
    """
    state = memory.state[0]
    if state.phase < STOPPED or (state.phase != DOWN and model.rule[0].outlasts_stops):
        return
    state.has_alert = False
    for j in range(memory.findings.size):
        finding = memory.findings[j]
        finding.over = 0
        if finding.severity != NORMAL and finding.recheck_rows == 0:
            finding.recheck_rows = RECHECK_ROWS
            finding.has_changed = state.has_news = True
            _forget_if_plain_to_see(model, memory, j)


@stage
def _forget_if_plain_to_see(model: Model, memory: Memory, j: int) -> None:
    """A fault that the fastest mean could see will show again at once. Only a fainter one needs its means kept."""
    finding = memory.findings[j]
    if model.statistics[finding.statistic].kind not in (LEVEL, CHANGE):
        return
    is_fastest = True
    for index in range(model.statistics.size):
        entry = model.statistics[index]
        if entry.kind != LEVEL:
            continue
        # The peak is a distance less half the band that it passed.
        if is_fastest and not finding.peak_distance >= model.bands[index, j] / 2:
            return
        is_fastest = False
        memory.registers[entry.first_register, j] = 0.0
        memory.registers[entry.first_register + 1, j] = 0.0


@stage
def _stay_quiet(finding: Any, slot: int) -> None:
    finding.quiet_slot = slot
    finding.over = finding.rows_past_band = 0
    finding.told_distance = finding.peak_distance = 0.0


@stage
def _has_evidence(model: Model, memory: Memory, j: int) -> bool:
    """A finding neither ends nor grows while its sensor cannot be read, or its window is being filled."""
    return not math.isnan(memory.features[memory.findings[j].statistic, j])


@stage
def _follow_finding(model: Model, memory: Memory, j: int) -> None:
    rule, finding = model.rule[0], memory.findings[j]
    if finding.recheck_rows > 1:
        finding.recheck_rows -= 1
        return
    if model.statistics[finding.statistic].kind in (LEVEL, CHANGE):
        finding.peak_distance = max(finding.peak_distance, finding.least_distance)
        _notice_recovery(model, memory, j)
    if finding.harm >= 1.0:
        finding.rows_past_band += 1
    elif finding.harm < QUIET and finding.severity < ALERT:
        finding.rows_past_band = 0

    rising_to = _severity(model, memory, j, 1.0)
    falling_to = _severity(model, memory, j, QUIET)
    finding.over = finding.over + 1 if rising_to > finding.severity else 0
    finding.under = finding.under + 1 if falling_to < finding.severity else 0
    if finding.over >= rule.on_delay:
        _raise_severity(finding, rising_to)
    elif finding.under >= rule.off_delay:
        _lower_severity(finding, falling_to)
    elif finding.severity >= ALERT:
        _notice_worsening(finding)

    if finding.recheck_rows == 1 and finding.under == 0:
        finding.recheck_rows = 0
        finding.has_changed = True


@stage
def _severity(model: Model, memory: Memory, j: int, share: float) -> int:
    """The severity whose bounds, times `share`, the evidence reaches.

    notice  beyond the band
    alert   also on the bad side, and by as much as matters
    danger  by four times that, where the engineer has said what matters
    """
    sensor, finding = model.sensors[j], memory.findings[j]
    if finding.significance < share:
        return NORMAL
    has_outlasted = finding.rows_past_band > finding.false_rows
    if finding.harm < share * (1.0 if has_outlasted else alert_factor(model.rule[0], finding.false_alarms)):
        return NOTICE
    in_units = abs(finding.distance) * sensor.deviation * model.scaling[memory.state[0].regime, 1, j]
    is_dangerous = sensor.matters > 0.0 and in_units >= share * DANGER_SIZES * sensor.matters
    return DANGER if is_dangerous else ALERT


@stage
def alert_factor(rule: Any, false_alarms: float) -> float:
    """The harm that an alert needs: max_adaptation^(pace * the sensor's own false alarms), up to max_adaptation.

    It only ever delays one, since harm that outlasts those false alarms needs no factor.
    """
    factor: float = rule.max_adaptation ** min(false_alarms * rule.pace, 1.0)
    return factor


@stage
def _allowed_false_alarms(rule: Any) -> float:
    """In one row."""
    allowed: float = rule.alarm_budget + rule.warning_budget / rule.horizon
    return allowed


@stage
def _raise_severity(finding: Any, severity: int) -> None:
    """Where its part has been told of already, this sensor is news only if it has moved much since."""
    if severity >= ALERT:
        finding.is_worse = abs(finding.distance) >= CLEARLY_WORSE * finding.told_distance
        finding.told_distance = max(finding.told_distance, abs(finding.distance))
        finding.rows_since_told = 0
    finding.severity = severity
    finding.over = finding.recheck_rows = 0
    finding.has_changed = True


@stage
def _lower_severity(finding: Any, severity: int) -> None:
    """An alert that ends by itself, with no answer and no stop, was a false alarm."""
    if finding.severity >= ALERT > severity:
        if not (finding.was_answered or finding.recheck_rows):
            finding.false_rows = max(finding.false_rows if finding.false_alarms else 0.0, finding.rows_past_band)
            finding.false_alarms += 1.0
        finding.was_answered = False
        finding.rows_past_band = 0
        finding.told_distance = 0.0
    finding.severity = severity
    finding.under = finding.recheck_rows = 0
    finding.has_changed = True


@stage
def _notice_worsening(finding: Any) -> None:
    finding.rows_since_told += 1
    if finding.rows_since_told <= RISE_ROWS:
        finding.has_changed |= finding.rows_since_told == RISE_ROWS
        finding.told_distance = max(finding.told_distance, abs(finding.distance))
    elif finding.least_distance >= CLEARLY_WORSE * finding.told_distance and finding.harm >= 1.0:
        finding.told_distance = max(finding.least_distance, abs(finding.distance))
        finding.rows_since_told = 0
        finding.is_worse = finding.has_changed = True


@stage
def _notice_recovery(model: Model, memory: Memory, j: int) -> None:
    """Once a mean and all faster ones are quiet, and it is a band short of the fault's peak, the fault has gone.

    The slower means then start from it. Otherwise they would remember a large fault for weeks.
    """
    finding = memory.findings[j]
    for index in range(model.statistics.size):
        if model.statistics[index].kind != LEVEL:
            continue
        mean, band = abs(memory.features[index, j]), model.bands[index, j]
        if not mean < QUIET * band:
            return
        if finding.peak_distance - mean > band:
            restart_levels(model, memory, j, index)
            finding.peak_distance = finding.significance = finding.harm = 0.0
            finding.under = model.rule[0].off_delay  # there is nothing to wait for
            return
