"""Operators' commands as the metrics of a Sparkplug device, which a host writes with a DCMD."""

import hashlib
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from foreshock_agent.sparkplug import codec
from foreshock_agent.sparkplug.codec import BOOLEAN, STRING, Metric
from foreshock_agent.sparkplug.wire import parse_payload

_BUTTONS = {
    "Commands/Accept": "accept",
    "Commands/Repaired": "repaired",
    "Commands/Unshelve": "unshelve",
    "Commands/Acknowledge": "acknowledge",
}
_SELECTORS = {"Commands/Finding": "finding_id", "Commands/Sensor": "sensor"}
_SHELVE, _LABEL = "Commands/Shelve", "Commands/Label"
_DETAILS = {"Commands/Id": "id", "Commands/By": "by", "Commands/Note": "note"}
_USEFUL = {"useful": True, "false": False}


def command_metrics(state: Mapping[str, Any], reply: str) -> list[Metric]:
    """A host can write only the metrics that a birth has listed. The reply comes last."""
    until = state.get("shelved_until")
    return [
        Metric("Shelved Until", STRING, None if until is None else str(until)),
        *(Metric(name, BOOLEAN, False) for name in _BUTTONS),
        *(Metric(name, STRING, "") for name in (_SHELVE, _LABEL, *_DETAILS, *_SELECTORS)),
        Metric("Commands/Reply", STRING, reply),
    ]


def commands_in(payload: bytes, newest_alarm: str | None, selection: dict[str, codec.Value]) -> Iterator[bytes]:
    """Each as the JSON of the `command` topic. Writing false or nothing, as a button does on release, is no command.

    Many hosts write one metric at a time, so a finding or sensor waits in `selection` for the next command.
    """
    message = parse_payload(payload)
    written = {codec.name_of(metric): codec.value_of(metric, metric.datatype) for metric in message.metrics}
    details = {field: written[name] for name, field in _DETAILS.items() if written.get(name)}
    # Its timestamp tells a second press from a second delivery.
    stamped = message.timestamp or any(metric.timestamp for metric in message.metrics)
    usual_id = hashlib.sha256(payload).hexdigest()[:20] if stamped else uuid.uuid4().hex
    given_id = details.pop("id", usual_id)
    for name, field in _SELECTORS.items():
        if name in written:
            selection[field] = written.pop(name)
    pressed = {name: value for name, value in written.items() if value and name not in _DETAILS}
    if pressed:
        details |= {field: value for field, value in selection.items() if value}
        selection.clear()
    labelled_alarm = None if details.keys() & _SELECTORS.values() else newest_alarm
    actions = [_action(name, value, labelled_alarm) for name, value in pressed.items()]
    for number, action in enumerate(actions):
        yield msgspec.json.encode({"id": f"{given_id}-{number}" if number else given_id, **action, **details})


def _action(name: str, value: codec.Value, newest_alarm: str | None) -> dict[str, Any]:
    if name == _SHELVE:
        return {"action": "shelve", "for": value}
    if name == _LABEL:
        return {"action": "label", "alarm_id": newest_alarm, "useful": _USEFUL.get(str(value).strip().lower())}
    # Whatever else is written gets the refusal of an unknown action.
    return {"action": _BUTTONS[name] if name in _BUTTONS and value in (True, 1) else f"{name} = {value}"}
