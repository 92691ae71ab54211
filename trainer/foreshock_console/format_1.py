"""The records of history format 1, and what they become."""

from collections.abc import Iterable
from contextlib import suppress

import msgspec
from msgspec.structs import replace

from foreshock_agent.basics.times import format_time
from foreshock_console.messages import ALERT, Command, Event, Finding, FindingSensor, Reply, Time, clock_of, seconds
from foreshock_console.records import Action, Case, Step, Told


class _Alarm(msgspec.Struct):
    id: str
    first_heard: float
    raised: float | None = None
    cleared: float | None = None
    ending: str | None = None
    latest: Event | None = None
    reason: str | None = None  # for which it was raised


class _Action(msgspec.Struct):
    command: Command
    heard_at: float
    time: float | None
    alarm_id: str | None
    reply: Reply | None = None


def converted(rows: Iterable[tuple[str, str, bytes]], now: float) -> list[tuple[Case | Action, float]]:
    """Each readable row of asset, kind and body as a record, with the time of its last change."""
    cases: dict[tuple[str, str], Case] = {}
    actions: list[Action] = []
    for asset, kind, body in rows:
        with suppress(ValueError, TypeError, OverflowError):
            if kind == "Alarm":
                case = _case(asset, msgspec.msgpack.decode(body, type=_Alarm), now)
                cases[asset, case.id] = case
            else:
                old = msgspec.msgpack.decode(body, type=_Action)
                concerned = [old.alarm_id] if old.alarm_id else []
                actions.append(Action(asset, old.command, old.heard_at, old.time, concerned, old.reply))
    for action in actions:
        labelled = cases.get((action.asset, action.command.alarm_id or ""))
        if labelled and action.is_done and action.command.action == "label":
            labelled.useful = action.command.useful
    dated_cases = [(case, (case.closing or case.steps[-1]).heard_at) for case in cases.values()]
    return [*dated_cases, *((action, action.heard_at) for action in actions)]


def _case(asset: str, alarm: _Alarm, now: float) -> Case:
    """Format 1 kept only the newest event, and did not note when it heard anything."""
    clock = clock_of(alarm.latest.time) if alarm.latest else "utc"

    def step(message: Finding, time: float) -> Step:
        return Step(message, min(time, now) if clock == "utc" else 0.0)

    def stamp(time: float) -> Time:
        return time if clock == "counter" else format_time(time, clock)

    first = Finding(alarm.id, "opened" if alarm.raised is not None else "updated", stamp(alarm.first_heard))
    latest = alarm.latest.as_finding() if alarm.latest else first
    steps = [step(latest, seconds(latest.time))]
    if seconds(latest.time) > alarm.first_heard:
        names = tuple(FindingSensor(each.name) for each in latest.sensors)
        first = replace(first, cause=alarm.reason or latest.cause, sensors=names)
        steps.insert(0, step(first, alarm.first_heard))
    case = Case(asset, alarm.id, True, latest, steps, told=Told(ALERT, seconds(latest.time), now))
    if alarm.cleared is not None:
        case.closing = step(Finding(alarm.id, "closed", stamp(alarm.cleared), reason=alarm.ending), alarm.cleared)
        case.is_retired = True
    return case
