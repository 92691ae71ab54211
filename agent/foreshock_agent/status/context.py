"""What the service adds to an asset's `state`, beyond what its monitor knows."""

from collections.abc import Mapping

import msgspec

from foreshock_agent.bundle.tags import Tag
from foreshock_agent.messages.asset import AssetState
from foreshock_agent.messages.values import Time
from foreshock_agent.runtime.asset import Asset


class AlarmPeriod(msgspec.Struct, frozen=True):
    alarm_id: str
    raised: Time
    cleared: Time | None = None


class _Fields(msgspec.Struct, omit_defaults=True):
    agent: str  # ties a dead agent to its assets
    description: str | None = None
    area: str | None = None
    criticality: str | None = None
    last_alarm: AlarmPeriod | None = None  # a trace for listeners whose broker kept no events for them
    tags: dict[str, Tag] = {}  # the description and units of each dulled sensor


class StateContext:
    def __init__(self, agent_id: str) -> None:
        self._fields = _Fields(agent_id)
        self._tags: Mapping[str, Tag] = {}
        self._standing: AlarmPeriod | None = None

    def describe(self, asset: Asset) -> bool:
        """Says whether that changed anything."""
        self._tags = asset.monitor.tags
        before, settings = self._fields, asset.settings
        self._fields = msgspec.structs.replace(
            before, description=settings.description, area=settings.area, criticality=settings.criticality
        )
        return self._fields != before

    def encode(self, state: AssetState) -> bytes:
        """The whole payload. Give it each state that is published, in order."""
        if state.time is not None:
            self._follow_alarm(state.alarm_id, state.time)
        if state.dulled or self._fields.tags:
            dulled = {name: self._tags[name] for name in state.dulled if name in self._tags}
            self._fields.tags = {name: Tag(tag.description, tag.units) for name, tag in dulled.items()}
        return msgspec.json.encode(state)[:-1] + b"," + msgspec.json.encode(self._fields)[1:]

    def _follow_alarm(self, alarm_id: str | None, time: Time) -> None:
        if self._standing and self._standing.alarm_id != alarm_id:
            self._fields.last_alarm = msgspec.structs.replace(self._standing, cleared=time)
            self._standing = None
        if alarm_id and not self._standing:
            self._standing = AlarmPeriod(alarm_id, time)
