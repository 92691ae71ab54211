"""Takes each message to the readers that want its topic."""

from collections.abc import Sequence
from typing import Any

import msgspec
from paho.mqtt.matcher import MQTTMatcher

from foreshock_agent.basics.errors import InputError
from foreshock_agent.inputs.documents import DocumentReader
from foreshock_agent.inputs.flat_rows import FlatRowReader
from foreshock_agent.inputs.opc_ua import OpcUaReader
from foreshock_agent.inputs.reader import Counters, Handler, Heard, Holder, Observer, PayloadError, Reader, Sink
from foreshock_agent.inputs.senml import FirstUnits, SenmlReader
from foreshock_agent.inputs.settings import InputSettings
from foreshock_agent.inputs.siemens import SiemensReader, TagIds
from foreshock_agent.inputs.single_values import SingleValueReader
from foreshock_agent.inputs.sparkplug_nodes import Listener, NodeReader, NodeState
from foreshock_agent.inputs.telegraf import TelegrafReader
from foreshock_agent.sparkplug.codec import Topic, parse_topic
from foreshock_agent.sparkplug.wire import MAX_PAYLOAD_BYTES

MAX_CACHED_TOPICS, MAX_CACHED_TOPIC_LENGTH = 65_536, 256  # so that a `#` filter cannot fill the memory
SNAPSHOT_FORMAT = 1

_READERS: dict[str, type[DocumentReader]] = {
    "json": FlatRowReader,
    "value": SingleValueReader,
    "opcua": OpcUaReader,
    "telegraf": TelegrafReader,
}


class _Learned(msgspec.Struct):
    """What publishers say only once, and so must outlive a restart."""

    format: int = SNAPSHOT_FORMAT
    nodes: dict[str, NodeState] = {}
    tag_ids: TagIds = {}
    heard: dict[str, Heard] = {}  # by the settings of an input that has `hold`
    first_units: FirstUnits = {}


class Router:
    """The same calls always give the same samples, so a journal of messages can be replayed."""

    def __init__(self, observer: Observer | None = None) -> None:
        self._observer = observer
        self.counters = Counters()
        self.last_problem = ""
        self._tag_ids: TagIds = {}
        self._first_units: FirstUnits = {}
        self._nodes: dict[str, NodeReader] = {}
        self._readers: dict[str, list[Reader]] = {}  # by topic filter
        self._qos: dict[str, int] = {}  # likewise
        self._holders: list[tuple[str, Holder]] = []  # each with its key in `_Learned.heard`
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._handlers: dict[str, tuple[Handler, ...]] = {}

    def add(self, sink: Sink, inputs: Sequence[InputSettings]) -> None:
        """Route these inputs to the sink."""
        if sink.clock == "counter" and any(settings.format == "sparkplug" for settings in inputs):
            raise InputError("Sparkplug carries clock time, but time is a counter here. Use a JSON input.")
        for settings in inputs:
            reader, topics = self._reader_for(sink, settings)
            for topic in topics:
                self._qos[topic] = max(settings.qos, self._qos.get(topic, 0))
                self._matcher[topic] = self._readers[topic] = [*self._readers.get(topic, ()), reader]
        self._handlers.clear()

    def subscriptions(self) -> dict[str, int]:
        return dict(sorted(self._qos.items()))

    def dispatch(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        """Pass on a message's samples. A bad payload is counted and described in `last_problem`."""
        counters = self.counters
        counters.received += 1
        if len(payload) > MAX_PAYLOAD_BYTES:
            return self._refuse(topic, f"larger than the limit of {MAX_PAYLOAD_BYTES:,} bytes")
        if retained:
            counters.retained += 1
            handlers = self._bind(topic, retained)
        else:
            handlers = self._handlers.get(topic) or self._bind_and_cache(topic)
        for handler in handlers:
            try:
                handler(payload, now)
            except PayloadError as error:
                self._refuse(topic, str(error))
        return None

    def names(self, topic: str, payload: bytes) -> list[str]:
        """The names that the topic's readers see in a message, wanted or not. Empty if they cannot read it."""
        try:
            return [name for reader in self._readers_of(topic) for name in reader.names(topic, payload)]
        except PayloadError:
            return []

    def tick(self, now: float) -> list[tuple[str, bytes]]:
        """The Sparkplug rebirth requests that are due, to be published at QoS 0 and not retained."""
        for _, holder in self._holders:
            holder.tick(now)
        return [request for node in self._nodes.values() for request in node.tick(now)]

    def problems(self) -> list[str]:
        return [problem for node in self._nodes.values() if (problem := node.problem())]

    def connection_lost(self) -> None:
        for node in self._nodes.values():
            node.connection_lost()

    def resume(self) -> None:
        """The agent was not running for a while, so it may have missed births."""
        for node in self._nodes.values():
            node.state.may_have_missed_birth = True

    def snapshot(self) -> bytes:
        nodes = {name: node.state for name, node in self._nodes.items()}
        heard = {name: holder.heard for name, holder in self._holders}
        return msgspec.json.encode(
            _Learned(nodes=nodes, tag_ids=self._tag_ids, heard=heard, first_units=self._first_units)
        )

    def restore(self, snapshot: bytes) -> None:
        """Comes after the sinks are added."""
        try:
            learned = msgspec.json.decode(snapshot, type=_Learned)
        except ValueError as error:
            raise InputError(f"The saved state of the inputs is damaged: {error}.") from None
        if learned.format > SNAPSHOT_FORMAT:
            raise InputError("The saved state of the inputs is from a newer Foreshock. Upgrade the agent.")
        self._tag_ids.update(learned.tag_ids)
        self._first_units.update(learned.first_units)
        for name, node in self._nodes.items():
            node.state = learned.nodes.get(name, node.state)
        for name, holder in self._holders:
            holder.heard = learned.heard.get(name, holder.heard)

    def _reader_for(self, sink: Sink, settings: InputSettings) -> tuple[Reader, list[str]]:
        """A reader, and the topic filters that it needs."""
        if settings.format == "sparkplug":
            return self._listen_to_node(sink, settings)
        reader: DocumentReader
        topics = [settings.topic]
        if settings.format == "siemens":
            reader = SiemensReader(sink, settings, self.counters, self._tag_ids)
            topics += [reader.metadata_topic] if reader.metadata_topic else []
        elif settings.format == "senml":
            reader = SenmlReader(sink, settings, self.counters, self._first_units)
        else:
            reader = _READERS.get(settings.format, DocumentReader)(sink, settings, self.counters)
        reader.observer = self._observer
        if settings.hold:
            reader.holder = Holder(sink, settings.hold_seconds)
            self._holders.append((msgspec.json.encode(settings).decode(), reader.holder))
        return reader, topics

    def _listen_to_node(self, sink: Sink, settings: InputSettings) -> tuple[Reader, list[str]]:
        source = parse_topic(settings.topic)
        assert source, "the settings have checked the topic"
        # All of the node's messages are needed, as a gap shows only in their common sequence.
        everything = str(Topic(source.group, "+", source.node, "#"))
        node = self._nodes.setdefault(everything, NodeReader(source, self.counters, self._observer))
        node.listeners.append(Listener(sink, source.device, settings.columns_by_tag(sink.columns), settings.rebirth))
        return node, [everything]

    def _bind_and_cache(self, topic: str) -> tuple[Handler, ...]:
        handlers = self._handlers.get(topic)
        if handlers is None:
            handlers = self._bind(topic, retained=False)
            if len(self._handlers) >= MAX_CACHED_TOPICS:
                self._handlers.clear()
            if len(topic) <= MAX_CACHED_TOPIC_LENGTH:
                self._handlers[topic] = handlers
        if not handlers:
            self.counters.unmatched += 1
        return handlers

    def _bind(self, topic: str, retained: bool) -> tuple[Handler, ...]:
        return tuple(handler for reader in self._readers_of(topic) if (handler := reader.bind(topic, retained)))

    def _readers_of(self, topic: str) -> list[Reader]:
        return list(dict.fromkeys(reader for found in self._matcher.iter_match(topic) for reader in found))

    def _refuse(self, topic: str, cause: str) -> None:
        self.counters.malformed += 1
        self.last_problem = f"topic {topic[:200]!r}: {cause}"
