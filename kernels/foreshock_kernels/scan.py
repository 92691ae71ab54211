"""One row through every stage. The agent, the backtest and training all come through here."""

import math
from typing import Any

from foreshock_kernels.alarm import await_evidence, decide
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.calibration import combine, take_norms
from foreshock_kernels.evidence import weigh_evidence
from foreshock_kernels.expected import expect, follow_regime, scale_sensors
from foreshock_kernels.findings import follow_findings, suspend_findings
from foreshock_kernels.jit import long_kernel, stage
from foreshock_kernels.records import MONITORED, NOTHING, SETTLING, Memory, Model, Tap
from foreshock_kernels.residual import take_residuals
from foreshock_kernels.rul_input import remember_for_rul
from foreshock_kernels.statistics import measure
from foreshock_kernels.validation import cross_gap, follow_machine, take_samples


@long_kernel
def scan(
    model: Model, memory: Memory, slots: Ints, rows: Floats, trace: Records, tap: Tap, start: int, stop: int
) -> int:
    """Advance from row `start` to `stop`, or just past the first row with news of a finding, the alarm or a failure.

    Returns the next row to scan. Unless it is empty, `trace` gets an entry for each row.
    """
    state = memory.state[0]
    for index in range(start, stop):
        _advance(model, memory, slots[index], rows[index])
        if trace.size:
            _write_trace(memory, trace[index])
        if tap.lines.size and tap.lines[index] >= 0:
            for each in range(tap.places.size):
                tap.out[tap.lines[index], tap.targets[each]] = tap.source[tap.places[each]]
        if state.has_news:
            return index + 1
    return stop


@stage
def _advance(model: Model, memory: Memory, slot: int, row: Floats) -> None:
    state = memory.state[0]
    phase_before = state.phase
    _prepare(model, memory, slot, row)
    state.has_news = state.wants_reminders and state.phase != phase_before

    # A row that may belong to a stop stays out of the windows. If it was a fault, the later rows still show it.
    is_running = state.phase <= SETTLING and not state.awaits_signal
    state.machine_score = state.score = math.nan
    if is_running:
        take_residuals(model, memory)
    if is_running and state.phase == MONITORED and model.statistics.size:
        measure(model, memory)
        state.machine_score = state.score = _score_machine(model, memory)
        if memory.findings.size:
            _score_parts(model, memory)
    elif memory.findings.size:
        suspend_findings(model, memory)
    if is_running and memory.rul_ring.size:
        remember_for_rul(model, memory)

    state.risk = _risk_from_failures(model, memory)
    state.shelved = state.shelved and slot < state.shelved_until
    state.transition = NOTHING
    if model.rule.size and not state.shelved:
        state.transition = decide(model.rule[0], memory.alarm[0], state.phase, state.machine_score, state.risk)
    state.has_news |= state.transition != NOTHING or state.new_failure


@stage
def _prepare(model: Model, memory: Memory, slot: int, row: Floats) -> None:
    """Validate the row, follow the machine's state and regime, and advance the expected values."""
    state = memory.state[0]
    is_first = state.rows == 0
    elapsed = 1 if is_first else max(slot - state.slot, 1)
    if slot <= state.slot or is_first:  # a shelve keeps what is left of it when the clock goes back, or begins
        state.shelved_until += slot - state.slot - 1
    if slot <= state.slot and not is_first:
        state.clock_restarts += 1
    has_samples = take_samples(model, memory, row, elapsed)
    if slot != state.slot + 1:
        cross_gap(model, memory, slot - state.slot)
    follow_machine(model, memory, row, elapsed, has_samples)
    follow_regime(model, memory, row)
    if state.phase <= SETTLING:
        scale_sensors(model, memory)
    if model.inputs.size:
        lagged_rows = 1.0 if model.settings[0].gaps_are_usual else float(elapsed)
        expect(model, memory, math.inf if is_first else lagged_rows)
    state.slot = slot
    state.rows += 1


@stage
def _score_machine(model: Model, memory: Memory) -> float:
    """The score of the whole machine, which its alarm rule takes. NaN while the evidence is missing."""
    take_norms(model, memory)
    score, leader = combine(model.factors, memory.norms)
    if model.rule.size and await_evidence(model, memory, score, leader):
        return math.nan
    return score


@stage
def _score_parts(model: Model, memory: Memory) -> None:
    """Move each sensor's finding on. The published score is the largest of the machine's and the parts'."""
    state = memory.state[0]
    strongest = weigh_evidence(model, memory) * model.rule[0].threshold
    if strongest > state.score or math.isnan(state.score):
        state.score = strongest
    follow_findings(model, memory)


@stage
def _risk_from_failures(model: Model, memory: Memory) -> float:
    """risk = a log(1 + rows since the restart) + b log(1 + recent failures)."""
    settings, state = model.settings[0], memory.state[0]
    if not (state.failures and (settings.risk_per_age or settings.risk_per_failure)):
        return -math.inf
    from_age: float = settings.risk_per_age * math.log1p(state.age)
    from_failures: float = settings.risk_per_failure * math.log1p(state.recent_failures)
    return from_age + from_failures


@stage
def _write_trace(memory: Memory, record: Any) -> None:
    state, alarm = memory.state[0], memory.alarm[0]
    record.phase = state.phase
    record.age = state.age
    record.regime = -1 if state.unknown_regime or state.regime_wait else state.regime
    record.recent_failures = state.recent_failures
    record.score = state.score
    record.risk = state.risk
    record.alarm = alarm.standing or state.has_alert
    record.threshold = alarm.threshold
