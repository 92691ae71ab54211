"""A decision about the machine's alarm, made into the event that is published."""

import math
from typing import NamedTuple

import msgspec

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Event, Reason, SensorShare
from foreshock_agent.messages.values import RulEstimate, rounded
from foreshock_agent.monitor.findings.summary import EventState, Explanation, event_id
from foreshock_agent.monitor.score.rul import Answer, IntervalCalibration, Window
from foreshock_kernels.records import CLEARED, NOTHING, RAISED


class Decision(NamedTuple):
    """What a row did to the machine's alarm, with copies of all that its event needs of the kernels' memory."""

    transition: int
    time: float
    slot: int
    clock_restarts: int
    score: float
    threshold: float
    ends_cycle: bool  # the row has a new failure
    explanation: Explanation | None  # with none, the standing one holds
    window: Window | None  # the RUL model's input
    clears_as: Reason


class ScorerState(msgspec.Struct):
    """What the kernels do not hold: the standing alarm's identity and last estimate."""

    time: float | None = None
    alarm_id: str | None = None
    reason: Reason = "change"
    sensors: tuple[SensorShare, ...] = ()
    rul: RulEstimate | None = None
    calibration: IntervalCalibration = msgspec.field(default_factory=IntervalCalibration)


def event_of(bundle: Bundle, asset: str, state: ScorerState, decision: Decision, answer: Answer | None) -> Event | None:
    """Moves the `state` on, so decisions must come in order. `answer` is the RUL model's, to the decision's window."""
    if decision.ends_cycle and bundle.spec.rul:
        state.calibration.end_cycle(decision.time, bundle.spec.rul.cap)
    if decision.transition == NOTHING:
        return None
    if decision.transition == CLEARED:
        state.rul = None
        event = _event(bundle, asset, state, decision, "cleared")
        state.alarm_id = None
        return event
    if decision.transition == RAISED:
        state.alarm_id = _identify(bundle, asset, decision, "alarm")
    if decision.explanation:
        state.reason, state.sensors = decision.explanation
    state.rul = state.calibration.estimate(bundle, answer)
    if state.rul:
        state.calibration.record(decision.time, state.rul)
    return _event(bundle, asset, state, decision, "raised" if decision.transition == RAISED else "updated")


def _event(bundle: Bundle, asset: str, state: ScorerState, decision: Decision, what: EventState) -> Event:
    return Event(
        id=_identify(bundle, asset, decision, what),
        alarm_id=state.alarm_id or "",
        asset=asset,
        state=what,
        time=format_time(decision.time, bundle.spec.clock),
        reason=decision.clears_as if what == "cleared" else state.reason,
        wmd=0.0 if math.isnan(decision.score) else rounded(decision.score),
        threshold=rounded(decision.threshold),
        sensors=state.sensors,
        rul=state.rul,
        model=bundle.model_id,
    )


def _identify(bundle: Bundle, asset: str, decision: Decision, what: str) -> str:
    """Once the clock has gone back, as a counter does when it restarts, a slot no longer tells rows apart."""
    restarts = [decision.clock_restarts] if decision.clock_restarts else []
    return event_id(asset, bundle.model_id, decision.slot, what, *restarts)
