"""What the console remembers. A name that ends in `_at` is on the console's clock; other times are the asset's own."""

import math
from typing import Literal

import msgspec

from foreshock_console.messages import ALERT, NOTICE, Command, Finding, Reply, seconds

MAX_STEPS = 60  # of a case. Past it, its oldest plain updates go
REMEMBERED_MESSAGES = 60  # of a case, to know one that comes again
UNHEARD = "unheard"  # the reason for a closing that was only inferred from the state
ANSWERED = ("accepted", "repaired", "shelved")  # the reasons for closings that somebody asked for
_NEEDS_NO_LOOK = (*ANSWERED, "explained")


class Step(msgspec.Struct):
    message: Finding
    heard_at: float


class Told(msgspec.Struct):
    """What the last notification of a case knew."""

    rank: int
    time: float
    sent_at: float


class Case(msgspec.Struct, omit_defaults=True):
    """A finding, or an alarm, with all that was said of it."""

    asset: str
    id: str
    is_alarm: bool
    latest: Finding  # the newest message that describes it
    steps: list[Step] = []  # oldest first
    closing: Step | None = None
    message_ids: list[str] = []
    is_summary: bool = False  # an alarm that only sums up findings, which have cases of their own
    acknowledged_by: str | None = None
    is_retired: bool = False  # it ended so long ago that nobody need look at it
    work_order: str | None = None
    useful: bool | None = None
    repair: str | None = None  # the agent's verdict on it
    told: Told | None = None
    untold_at: float | None = None  # since when a notification is owed
    untold_rank: int = 0  # the worst severity that is owed

    def __post_init__(self) -> None:
        if not self.steps:
            raise ValueError("a case needs a step")

    @property
    def start(self) -> float:
        return seconds(self.steps[0].message.time)

    @property
    def since(self) -> float:
        """When the fault began, which may be well before it was told."""
        return self.start if self.latest.since is None else seconds(self.latest.since)

    @property
    def end(self) -> float:
        return seconds(self.closing.message.time) if self.closing else math.inf

    @property
    def ending(self) -> str | None:
        return self.closing.message.reason if self.closing else None

    @property
    def is_open(self) -> bool:
        return self.closing is None

    @property
    def is_shelved(self) -> bool:
        return self.is_open and self.latest.shelved_until is not None

    @property
    def is_standing(self) -> bool:
        """Open at alert or danger, and not shelved."""
        return self.is_open and self.latest.rank >= ALERT and not self.is_shelved

    @property
    def highest_rank(self) -> int:
        return max(step.message.rank for step in self.steps)

    @property
    def ended_unseen(self) -> bool:
        if self.is_open or self.is_summary or self.is_retired or self.ending in _NEEDS_NO_LOOK:
            return False
        return self.acknowledged_by is None and self.highest_rank > NOTICE

    @property
    def is_active(self) -> bool:
        return self.is_open or self.ended_unseen or self.untold_at is not None

    def has_heard(self, message: Finding) -> bool:
        wanted = message_id(message)
        return wanted in self.message_ids or any(message_id(step.message) == wanted for step in self.steps)

    def take(self, message: Finding, now: float) -> None:
        """A message that is new, though a later one may have overtaken it."""
        self.message_ids = [*self.message_ids[1 - REMEMBERED_MESSAGES :], message_id(message)]
        if message.state == "closed":
            self.closing = Step(message, now)
            return
        if not self.latest.cause and self.is_alarm:  # until now, only the state had named it
            self.latest, self.steps = message, [Step(message, now)]
            return
        is_newest = message.state != "opened" and seconds(message.time) >= seconds(self.latest.time)
        if is_newest:
            self.latest = message
        self._add_step(Step(message, now))

    def _add_step(self, step: Step) -> None:
        self.steps.append(step)
        self.steps.sort(key=lambda each: (each.message.state != "opened", seconds(each.message.time)))
        if len(self.steps) > MAX_STEPS:
            later = self.steps[1:-1]
            updates = [each for each in later if each.message.state == "updated"]
            self.steps.remove((updates or later)[0])


def message_id(message: Finding) -> str:
    return message.id or f"{message.state} {message.time}"


class Action(msgspec.Struct, omit_defaults=True):
    """What somebody did: a command and what came of it, or an entry that stays in the console."""

    asset: str
    command: Command
    heard_at: float
    time: float | None
    cases: list[str] = []  # the ids of those that it concerns
    reply: Reply | None = None
    shelved_until: float | None = None

    @property
    def id(self) -> str:
        return self.command.id

    @property
    def concerned(self) -> tuple[str | None, ...]:
        """Also the summary alarm, if it named that."""
        return (*self.cases, self.command.alarm_id)

    @property
    def is_done(self) -> bool:
        return self.reply is not None and self.reply.ok

    @property
    def is_active(self) -> bool:
        return False


class Outage(msgspec.Struct):
    """A time in which something was not watched."""

    kind: Literal["console", "broker", "agent", "asset"]
    name: str
    title: str
    why: str
    areas: list[str]
    began_at: float
    ended_at: float | None = None

    @property
    def asset(self) -> str:
        """Each subject has its own bound on records, so that one that flaps pushes out no other."""
        return f"{self.kind}/{self.name}"

    @property
    def id(self) -> str:
        return repr(self.began_at)

    @property
    def is_active(self) -> bool:
        return self.ended_at is None


class Notification(msgspec.Struct):
    """It is kept until every receiver that wants it has it."""

    id: str
    kind: Literal["alert", "danger", "watch", "weekly", "test"]
    title: str
    body: str
    page: str  # relative to the console's address
    made_at: float
    areas: list[str] | None = None  # None if it concerns the whole site
    fields: dict[str, str | float | None] = {}  # for a webhook
    delivered_to: list[str] = []

    @property
    def asset(self) -> str:
        return ""

    @property
    def is_active(self) -> bool:
        return True
