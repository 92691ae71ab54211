"""Takes each message to the readers that want its topic."""

from collections.abc import Iterable
from typing import Any

import msgspec
from paho.mqtt.matcher import MQTTMatcher

from foreshock_agent.errors import InputError
from foreshock_agent.inputs.documents import DocumentReader
from foreshock_agent.inputs.flat_rows import FlatRowReader
from foreshock_agent.inputs.holding import Heard, Holder
from foreshock_agent.inputs.reader import Counters, Handler, PayloadError, Reader, Sink
from foreshock_agent.inputs.settings import InputSettings
from foreshock_agent.inputs.siemens import SiemensReader, TagIds
from foreshock_agent.inputs.single_values import SingleValueReader
from foreshock_agent.inputs.sparkplug_nodes import Listener, NodeReader, NodeState
from foreshock_agent.sparkplug.topics import Topic, parse_topic

MAX_PAYLOAD_BYTES = 2**20
MAX_CACHED_TOPICS = 65_536
MAX_CACHED_TOPIC_LENGTH = 256
SNAPSHOT_FORMAT = 1

_READERS: dict[str, type[DocumentReader]] = {"json": FlatRowReader, "value": SingleValueReader}

Route = tuple[str, int, Reader]  # topic filter, QoS, reader


class _Learned(msgspec.Struct):
    """What publishers say only once, and so must outlive a restart."""

    format: int = SNAPSHOT_FORMAT
    nodes: dict[str, NodeState] = {}
    tag_ids: TagIds = {}
    heard: dict[str, Heard] = {}  # by the settings of an input that has `hold`


class Router:
    """The same calls always give the same samples, so a journal of messages can be replayed."""

    def __init__(self) -> None:
        self.counters = Counters()
        self.last_problem = ""
        self._learned = _Learned()
        self._nodes: dict[str, NodeReader] = {}
        self._routes: dict[int, list[Route]] = {}  # by the sink's identity
        self._holders: dict[int, dict[str, Holder]] = {}  # likewise, then as in `heard`
        self._matcher: Any = None
        self._handlers: dict[str, tuple[Handler, ...]] = {}

    def add(self, sink: Sink, inputs: Iterable[InputSettings]) -> None:
        """Route these inputs to the sink. If its columns change, add it again."""
        inputs = list(inputs)
        if sink.clock == "counter" and any(settings.format == "sparkplug" for settings in inputs):
            raise InputError("Sparkplug carries clock time, but time is a counter here. Use a JSON input.")
        self.remove(sink)
        self._routes[id(sink)] = [route for settings in inputs for route in self._routes_for(sink, settings)]

    def remove(self, sink: Sink) -> None:
        self._routes.pop(id(sink), None)
        self._holders.pop(id(sink), None)
        for node in self._nodes.values():
            node.listeners = [each for each in node.listeners if each.sink is not sink]
        self._nodes = {name: node for name, node in self._nodes.items() if node.listeners}
        self._matcher = None
        self._handlers.clear()

    def subscriptions(self) -> list[tuple[str, int]]:
        # Sorted, so that the highest QoS asked for a filter is the one that stays.
        wanted = sorted((topic, qos) for routes in self._routes.values() for topic, qos, _ in routes)
        return list(dict(wanted).items())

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

    def tick(self, now: float) -> list[tuple[str, bytes]]:
        """The Sparkplug rebirth requests that are due, to be published at QoS 0 and not retained."""
        for _, holder in self._all_holders():
            holder.tick(now)
        return [request for node in self._nodes.values() for request in node.tick(now)]

    def connection_lost(self) -> None:
        for node in self._nodes.values():
            node.connection_lost()

    def snapshot(self) -> bytes:
        nodes = {name: node.state for name, node in self._nodes.items()}
        heard = {name: holder.heard for name, holder in self._all_holders()}
        return msgspec.json.encode(_Learned(nodes=nodes, tag_ids=self._learned.tag_ids, heard=heard))

    def restore(self, snapshot: bytes) -> None:
        """May come before or after the sinks are added."""
        try:
            learned = msgspec.json.decode(snapshot, type=_Learned)
        except ValueError as error:
            raise InputError(f"The saved state of the inputs is damaged: {error}.") from None
        if learned.format > SNAPSHOT_FORMAT:
            raise InputError("The saved state of the inputs is from a newer Foreshock. Upgrade the agent.")
        self._learned.nodes.update(learned.nodes)
        self._learned.tag_ids.update(learned.tag_ids)
        self._learned.heard.update(learned.heard)
        for name, node in self._nodes.items():
            node.state = self._learned.nodes[name]
        for name, holder in self._all_holders():
            holder.heard = self._learned.heard[name]

    def _all_holders(self) -> list[tuple[str, Holder]]:
        return [item for holders in self._holders.values() for item in holders.items()]

    def _routes_for(self, sink: Sink, settings: InputSettings) -> list[Route]:
        if settings.format == "sparkplug":
            return [self._listen_to_node(sink, settings)]
        reader: DocumentReader
        topics = [settings.topic]
        if settings.format == "siemens":
            reader = SiemensReader(sink, settings, self.counters, self._learned.tag_ids)
            topics += [reader.metadata_topic] if reader.metadata_topic else []
        else:
            reader = _READERS.get(settings.format, DocumentReader)(sink, settings, self.counters)
        if settings.hold:
            name = msgspec.json.encode(settings).decode()
            reader.holder = Holder(sink, settings.hold_seconds, self._learned.heard.setdefault(name, Heard()))
            self._holders.setdefault(id(sink), {})[name] = reader.holder
        return [(topic, settings.qos, reader) for topic in topics]

    def _listen_to_node(self, sink: Sink, settings: InputSettings) -> Route:
        source = parse_topic(settings.topic)
        assert source, "the settings have checked the topic"
        # All of the node's messages are needed, as a gap shows only in their common sequence.
        everything = str(Topic(source.group, "+", source.node, "#"))
        if everything not in self._nodes:
            state = self._learned.nodes.setdefault(everything, NodeState())
            self._nodes[everything] = NodeReader(source, state, self.counters)
        node = self._nodes[everything]
        node.listeners.append(Listener(sink, source.device, settings.columns_by_tag(sink.columns), settings.rebirth))
        return everything, settings.qos, node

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
        if self._matcher is None:
            self._matcher = _matcher_of(route for routes in self._routes.values() for route in routes)
        readers = dict.fromkeys(reader for found in self._matcher.iter_match(topic) for reader in found)
        return tuple(handler for reader in readers if (handler := reader.bind(topic, retained)))

    def _refuse(self, topic: str, cause: str) -> None:
        self.counters.malformed += 1
        self.last_problem = f"topic {topic[:200]!r}: {cause}"


def _matcher_of(routes: Iterable[Route]) -> Any:
    readers: dict[str, list[Reader]] = {}
    for topic_filter, _, reader in routes:
        readers.setdefault(topic_filter, []).append(reader)
    matcher = MQTTMatcher()  # type: ignore[no-untyped-call]
    for topic_filter, found in readers.items():
        matcher[topic_filter] = found
    return matcher
