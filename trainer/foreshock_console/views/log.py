"""What was said of each case and who did what about it, as an asset's log and as a finding's history."""

import math
from collections import defaultdict
from collections.abc import Sequence

from foreshock_console.messages import Finding, clock_of, seconds
from foreshock_console.records import ANSWERED, Action, Case
from foreshock_console.sentences import ending, headline, sentence
from foreshock_console.site import Asset
from foreshock_console.site.answers import REPLY_PATIENCE_SECONDS
from foreshock_console.views.notices import Json
from foreshock_console.views.work_list import SEVERITIES, severity
from foreshock_console.wording import duration

DETAILED_CASES = 20  # the steps of older ones are only on their own pages

_NO_REPLY = (
    "No reply. The agent may be away, and then obeys on its return. "
    "If it is running, check that it has commands: true, and that the broker lets this login send them."
)
_REPAIR_VERDICTS: dict[str | None, Json] = {
    "checking": {"worked": None, "text": "The repair is being checked against the baseline, as the machine runs."},
    "worked": {"worked": True, "text": "The repair worked: the readings are back at their baseline."},
    "not_repaired": {"worked": False, "text": "The repair did not work."},
}


def asset_log(cases: Sequence[Case], actions: Sequence[Action], now: float) -> list[Json]:
    """Newest first. What concerned no known case is an entry of its own."""
    shown = {case.id: case for case in cases if not case.is_summary or case.told}
    by_case: dict[str, list[Action]] = defaultdict(list)
    entries: list[Json] = []
    for action in actions:
        concerned = shown.keys() & action.cases
        for case_id in concerned:
            by_case[case_id].append(action)
        if not concerned:
            entries.append({"time": action.time, "actions": [action_entry(action, now)]})
    detailed = {case.id for case in cases[-DETAILED_CASES:]}
    entries[:0] = [_case_entry(case, by_case[case.id], now, case.id in detailed) for case in shown.values()]
    return sorted(entries, key=lambda entry: -math.inf if entry["time"] is None else entry["time"])[::-1]


def case_history(case: Case, actions: Sequence[Action], now: float) -> list[Json]:
    """Oldest first: the agent's steps in its own order, with people's doings between them."""
    steps = _steps(case)
    doings = [action_entry(action, now) for action in actions if case.id in action.cases]
    if case.closing:
        steps.append({"at": case.closing.heard_at, "time": case.end, "label": ending(case)})
    history: list[Json] = []
    for step in steps:
        while history and doings and doings[0]["at"] <= step["at"] + _tie(step, case):
            history.append(doings.pop(0))
        history.append(step)
    return history + doings


def _tie(step: Json, case: Case) -> float:
    """A Sparkplug host's command is heard only with its reply, just after the closing that it caused."""
    return 1.0 if "severity" not in step and case.ending in ANSWERED else 0.0


def repair_outcome(asset: Asset, case: Case, cases: Sequence[Case]) -> Json | None:
    """Whether the fault has come back, of a case that was closed as repaired."""
    if case.ending != "repaired":
        return None
    clock = clock_of(case.latest.time)
    for later in cases:
        if later.id != case.id and later.start >= case.end and not later.is_summary and _is_same_fault(case, later):
            after = duration(later.start - case.end, clock)
            if later.steps[0].message.cause == "not_repaired":
                return _REPAIR_VERDICTS["not_repaired"] | {"id": later.id}
            return {"worked": None, "text": f"The fault came back {after} after the repair.", "id": later.id}
    if case.repair in _REPAIR_VERDICTS:
        return _REPAIR_VERDICTS[case.repair]
    # An agent that gives no verdict may have taken whatever followed as normal, so silence proves nothing.
    length = duration((asset.now or case.end) - case.end, clock)
    return {"worked": None, "text": f"No alarm in the {length} since the repair. The agent has not checked it."}


def action_entry(action: Action, now: float) -> Json:
    command, reply = action.command, action.reply
    outcome, remark = "done", ""
    if reply is None and now - action.heard_at < REPLY_PATIENCE_SECONDS:
        outcome, remark = "waiting", "Waiting for the agent."
    elif reply is None:
        outcome, remark = "failed", _NO_REPLY
    elif not reply.ok:
        outcome, remark = "failed", f"Refused: {reply.error}"
    return {
        "id": command.id,
        "at": action.heard_at,
        "text": f"{command.by or 'Someone'} {_deed(action) if action.is_done else f'sent {command.action}'}.",
        "note": None if command.action == "work_order" else command.note,
        "outcome": outcome,
        "remark": remark,
        "shelved_until": action.shelved_until,
    }


def _deed(action: Action) -> str:
    command = action.command
    deeds = {
        "accept": "accepted the levels as normal",
        "repaired": "reported a repair",
        "shelve": f"shelved {'it' if command.finding_id else 'alarms'} for {command.duration}".removesuffix(".0"),
        "unshelve": "ended the shelving",
        "label": f"marked it as {'useful' if command.useful else 'a false alarm'}",
        "acknowledge": "acknowledged it",
        "deploy": "deployed a bundle",
        "rollback": "went back to the bundle before",
        "settings": "changed the bundle in the agent's settings",
        "note": "wrote a note",
        "work_order": f"gave it work order {command.note}" if command.note else "removed its work order",
    }
    return deeds.get(command.action, f"sent {command.action}")


def _case_entry(case: Case, actions: Sequence[Action], now: float, with_steps: bool) -> Json:
    first = case.steps[0].message
    return {
        "id": case.id,
        "is_alarm": case.is_alarm,
        "time": case.start,
        "until": None if case.is_open else case.end,
        "standing": case.is_open,
        "severity": severity(case),
        "part": first.part,
        "tags": [sensor.name for sensor in case.latest.sensors],
        "what": headline(first),
        "first_said": sentence(first),
        "steps": _steps(case) if with_steps else [],
        "ending": ending(case),
        "useful": case.useful,
        "actions": [action_entry(each, now) for each in actions],
    }


def _steps(case: Case) -> list[Json]:
    """An update that says nothing new, such as the echo of an answer, is left out."""
    entries: list[Json] = []
    before: Finding | None = None
    for step in case.steps:
        message, was_shelved = step.message, before is not None and before.shelved_until is not None
        before = message
        entry = {"severity": SEVERITIES[message.rank], "text": sentence(message)}
        is_repeat = bool(entries) and entry.items() <= entries[-1].items()
        if message.state == "updated" and is_repeat:
            continue
        label = _step_label(message, not entries, was_shelved)
        entries.append({**entry, "at": step.heard_at, "time": seconds(message.time), "label": label})
    return entries


def _step_label(message: Finding, is_first: bool, was_shelved: bool) -> str:
    if message.state == "opened":
        return "Opened"
    if is_first:
        return "First heard"
    if message.state != "escalated":
        return "Updated"
    return "Told again after its shelve" if was_shelved else "Escalated"


def _is_same_fault(earlier: Case, later: Case) -> bool:
    first = later.steps[0].message
    if first.cause == "not_repaired" and first.part is not None and first.part == earlier.latest.part:
        return True
    return first.first_tag in {sensor.name for sensor in earlier.latest.sensors}
