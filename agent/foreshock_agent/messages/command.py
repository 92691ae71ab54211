"""An operator's command, field for field, and its reply."""

import codecs
from typing import Annotated, Any, Literal, get_args

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, parse_duration

MAX_COMMAND_BYTES = 16_384
# A shelved alarm is easily forgotten, so shelving has an end that someone will see.
LONGEST_SHELVE = {"utc": "90d", "counter": "1000000"}

Action = Literal["accept", "repaired", "shelve", "unshelve", "label", "acknowledge"]
Name = Annotated[str, msgspec.Meta(max_length=200)]


class Command(msgspec.Struct, frozen=True, omit_defaults=True, rename={"duration": "for"}):
    id: Annotated[str, msgspec.Meta(min_length=1, max_length=200)]
    action: Action
    by: Name | None = None
    note: Annotated[str, msgspec.Meta(max_length=2000)] | None = None
    duration: Name | float | None = None
    alarm_id: Name | None = None
    useful: bool | None = None
    finding_id: Name | None = None
    sensor: Annotated[str, msgspec.Meta(max_length=1000)] | None = None

    def __post_init__(self) -> None:
        if self.action == "shelve" and self.duration is None:
            raise ValueError("shelve needs `for`, such as 8h")
        if self.action == "label" and ((self.alarm_id is None and self.finding_id is None) or self.useful is None):
            raise ValueError("label needs `alarm_id` or `finding_id`, and `useful` as true or false")

    @property
    def names_a_finding(self) -> bool:
        return self.finding_id is not None or self.sensor is not None

    def length(self, clock: Clock) -> float:
        """Of a shelve, in seconds or counts."""
        length = parse_duration(str(self.duration), clock, "`for`")
        if not 0 < length <= parse_duration(LONGEST_SHELVE[clock], clock, "`for`"):
            raise InputError(f"`for` must be above 0 and at most {LONGEST_SHELVE[clock]}.")
        return length


class Reply(msgspec.Struct, frozen=True, omit_defaults=True):
    id: str | int | None
    ok: bool
    error: str | None = None
    command: Command | None = None  # only if it came by Sparkplug, where listeners to this topic have not heard it


def parse_command(payload: bytes) -> Command:
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"A command may have at most {MAX_COMMAND_BYTES:,} bytes.")
    try:
        return msgspec.json.decode(payload.removeprefix(codecs.BOM_UTF8), type=Command)
    except (ValueError, RecursionError) as error:
        actions = ", ".join(get_args(Action))
        raise InputError(
            f"Not a command: {str(error)[:200]}. Send a JSON object with an `id` as text and an `action`: {actions}."
        ) from None


def id_in(payload: bytes) -> str | int | None:
    """So that even a bad command's sender can tell which reply is its own."""
    try:
        found: Any = msgspec.json.decode(payload.removeprefix(codecs.BOM_UTF8), type=dict).get("id")
    except (ValueError, RecursionError):
        return None
    return found if type(found) in (str, int) and len(str(found)) <= MAX_COMMAND_BYTES else None
