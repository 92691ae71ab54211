"""An asset's alarms, each with who did what about it."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence

from foreshock_console.overview import Json
from foreshock_console.records import Action, Alarm
from foreshock_console.site import Asset
from foreshock_console.wording import duration, listed

REPLY_PATIENCE_SECONDS = 10.0
LEAST_SHARE = 0.1  # of the score, for a sensor after the first to be named

_REASONS = {"change": "Sudden change", "drift": "Drift", "level": "Lasting deviation", "spread": "Changed noise"}
_ENDINGS = {
    "recovered": "Cleared by itself",
    "failure": "Ended in a failure",
    "stopped": "Ended when the machine stopped",
    "accepted": "Accepted",
    "repaired": "Repaired",
    "reloaded": "Not seen by the new bundle",
    "shelved": "Shelved",
}
_DEEDS = {"accept": "accepted the levels as normal", "repaired": "reported a repair", "unshelve": "ended the shelving"}


def alarm_log(asset: Asset, alarms: Sequence[Alarm], actions: Sequence[Action]) -> list[Json]:
    """Newest first. A command that concerned no known alarm is an entry of its own."""
    known = {alarm.id for alarm in alarms}
    by_alarm: dict[str | None, list[Action]] = defaultdict(list)
    for action in actions:
        by_alarm[action.alarm_id if action.alarm_id in known else None].append(action)
    entries = [_alarm_entry(asset, alarm, by_alarm[alarm.id]) for alarm in alarms]
    entries += [{"time": each.time, "actions": [_action_entry(each)]} for each in by_alarm[None]]
    return sorted(entries, key=lambda entry: -math.inf if entry["time"] is None else entry["time"])[::-1]


def blamed(alarm: Alarm | None) -> list[str]:
    shares = alarm.latest.sensors if alarm and alarm.latest else ()
    return [each.name for rank, each in enumerate(shares) if rank == 0 or each.share >= LEAST_SHARE]


def _alarm_entry(asset: Asset, alarm: Alarm, actions: Sequence[Action]) -> Json:
    standing = asset.state.alarm and asset.state.alarm_id == alarm.id
    ending = "Standing" if standing else "Ended while the console was not listening"
    if alarm.cleared is not None and alarm.ending:
        ending = _ENDINGS.get(alarm.ending, alarm.ending)
        if alarm.raised is not None and alarm.cleared > alarm.raised:
            ending += f" after {duration(alarm.cleared - alarm.raised, asset.state.clock)}"
    labels = [
        each.command.useful for each in actions if each.command.action == "label" and each.reply and each.reply.ok
    ]
    last_heard = alarm.cleared if alarm.cleared is not None else alarm.first_heard
    return {
        "id": alarm.id,
        "time": alarm.first_heard,
        "until": None if standing else last_heard,
        "standing": standing,
        "what": _what(alarm),
        "ending": ending,
        "useful": labels[-1] if labels else None,
        "actions": [_action_entry(each) for each in actions],
    }


def _what(alarm: Alarm) -> str:
    reason = alarm.reason or (alarm.latest.reason if alarm.latest else "")
    if reason == "history" and alarm.latest and alarm.latest.reason == "history":
        return "Risk after recent failures"
    return " in ".join(filter(None, (_REASONS.get(reason, "Alarm"), listed(blamed(alarm)))))


def _action_entry(action: Action) -> Json:
    command, reply = action.command, action.reply
    deeds = _DEEDS | {
        "shelve": f"shelved alarms for {command.duration}".removesuffix(".0"),
        "label": f"marked the alarm as {'useful' if command.useful else 'false'}",
    }
    outcome, remark = "done", ""
    if reply is None and time.time() - action.heard_at < REPLY_PATIENCE_SECONDS:
        outcome, remark = "waiting", "Waiting for the agent."
    elif reply is None:
        outcome = "failed"
        remark = "No reply. Check that the agent has commands: true, and that the broker lets this login send them."
    elif not reply.ok:
        outcome, remark = "failed", f"Refused: {reply.error}"
    deed = deeds.get(command.action) if outcome == "done" else None
    return {
        "id": command.id,
        "at": action.heard_at,
        "text": f"{command.by or 'Someone'} {deed or f'sent {command.action}'}.",
        "note": command.note,
        "outcome": outcome,
        "remark": remark,
    }
