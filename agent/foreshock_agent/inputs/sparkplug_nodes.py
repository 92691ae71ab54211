"""Follows a Sparkplug B edge node through its births, data and deaths."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec

from foreshock_agent.basics.quality import opc_quality
from foreshock_agent.inputs.parsing import check_record_count, to_number
from foreshock_agent.inputs.reader import Counters, Handler, Observer, PayloadError, Reading, Sink, deliver
from foreshock_agent.inputs.sparkplug_data import PlainDataReader
from foreshock_agent.sparkplug import codec
from foreshock_agent.sparkplug.codec import Topic, parse_topic
from foreshock_agent.sparkplug.scan import compiled_scan
from foreshock_agent.sparkplug.wire import parse_payload

REORDER_SECONDS = 2.0  # the usual reorder timeout of a Sparkplug host
SHORTEST_PAUSE, LONGEST_PAUSE = 5.0, 300.0  # between rebirth requests: time for a birth, and no flood if none comes

_NODE_KINDS = ("NBIRTH", "NDATA", "NDEATH")
_DEVICE_KINDS = ("DBIRTH", "DDATA", "DDEATH")


class SequenceCheck(msgspec.Struct):
    """A node and its devices number their messages together, 0 to 255 and round again."""

    expected: int | None = None
    missing: set[int] = set()
    gap_time: float = 0.0

    def follow(self, seq: int, now: float) -> None:
        skipped = 0 if self.expected is None else (seq - self.expected) % 256
        is_overdue = seq in self.missing
        self.missing.discard(seq)
        if skipped and (is_overdue or skipped == 255):  # out of order, or a repeat
            return
        if skipped and not self.missing:
            self.gap_time = now
        self.missing.update((seq - back) % 256 for back in range(1, skipped + 1))
        self.expected = (seq + 1) % 256

    def take_gap(self, now: float) -> bool:
        """True once for each gap, when the missing messages have had time to turn up."""
        is_lost = bool(self.missing) and abs(now - self.gap_time) >= REORDER_SECONDS
        if is_lost:
            self.missing.clear()
        return is_lost


class RebirthPacer(msgspec.Struct):
    """Every host sees each rebirth, so requests that do not help come ever more slowly."""

    last_time: float | None = None
    pause: float = SHORTEST_PAUSE

    def allow(self, now: float) -> bool:
        if self.last_time is not None:
            waited = abs(now - self.last_time)
            if waited < self.pause:
                return False
            self.pause = min(2 * self.pause, LONGEST_PAUSE) if waited < 2 * self.pause else SHORTEST_PAUSE
        self.last_time = now
        return True


class Metrics(msgspec.Struct):
    """What is known of one device's metrics."""

    names: dict[int, str] = {}  # by alias
    datatypes: dict[str, int] = {}  # by name; 0 for one that was heard without its birth
    is_born: bool = True


class NodeState(msgspec.Struct):
    devices: dict[str, Metrics] = {}  # the node's own metrics are under ""
    bd_seq: int | None = None
    needs_birth: bool = True
    is_dead: bool = False
    has_unknown_aliases: bool = False
    may_have_missed_birth: bool = False  # and so `bd_seq` may be an earlier connection's
    sequence: SequenceCheck = msgspec.field(default_factory=SequenceCheck)
    pacer: RebirthPacer = msgspec.field(default_factory=RebirthPacer)


class Listener(msgspec.Struct, frozen=True):
    """An asset that takes metrics from one device, or from the node itself."""

    sink: Sink
    device: str
    columns: dict[str, int]
    may_ask_rebirth: bool


class NodeReader:
    """One for each node, however many assets listen to it."""

    def __init__(self, topic: Topic, counters: Counters, observer: Observer | None) -> None:
        self.state = NodeState()
        self.listeners: list[Listener] = []
        self._name = f"{topic.group}/{topic.node}"
        self._command_topic = str(Topic(topic.group, "NCMD", topic.node))
        self._counters, self._observer = counters, observer
        self._plain_readers: dict[str, tuple[Metrics, int, PlainDataReader]] = {}  # by device
        compiled_scan()  # now, and not while samples wait

    def bind(self, topic: str, retained: bool) -> Handler | None:
        source = parse_topic(topic)
        if source is None or source.kind not in (_DEVICE_KINDS if source.device else _NODE_KINDS):
            return None
        if retained:
            return partial(self._read_old_birth, source) if source.kind.endswith("BIRTH") else None
        is_data = source.kind.endswith("DATA") and not self._observer
        return partial(self._read_data if is_data else self._read, source)

    def names(self, topic: str, payload: bytes) -> list[str]:
        source = parse_topic(topic)
        if source is None or not source.kind.endswith(("BIRTH", "DATA")) or not self._listeners_of(source.device):
            return []
        named = (metric for metric in _parse(payload).metrics if metric.name)
        return [path for metric in named for path, _ in codec.members(codec.name_of(metric), metric)]

    def problem(self) -> str | None:
        if not self.state.has_unknown_aliases:
            return None
        text = f"Sparkplug node {self._name} sends aliases whose birth was not heard, so they cannot be read."
        if not any(each.may_ask_rebirth for each in self.listeners):
            return f"{text} Set the input's `rebirth: true`, or restart the node."
        asked_twice = self.state.pacer.pause > SHORTEST_PAUSE
        return f"{text} Asking has not helped: check the right to write {self._command_topic}." if asked_twice else None

    def tick(self, now: float) -> list[tuple[str, bytes]]:
        state = self.state
        if state.sequence.take_gap(now):
            self._counters.sequence_gaps += 1
            state.needs_birth = state.may_have_missed_birth = True
        if state.needs_birth and any(each.may_ask_rebirth for each in self.listeners) and state.pacer.allow(now):
            self._counters.rebirth_requests += 1
            return [(self._command_topic, codec.encode(now, [codec.Metric(codec.REBIRTH, codec.BOOLEAN, True)]))]
        return []

    def connection_lost(self) -> None:
        """Changes may be missed from here on, so no value is held. Aliases stay until a death or birth."""
        for device in self.state.devices:
            self._release(device)
        self.state.sequence = SequenceCheck()
        self.state.needs_birth = self.state.may_have_missed_birth = True

    def _read_data(self, source: Topic, payload: bytes, now: float) -> None:
        """Gives what `_read` gives, and leaves to it whatever is not plain numbers."""
        known = self.state.devices.get(source.device)
        if known is None:  # nobody listens, or this is its first message
            return self._read(source, payload, now)
        reader = self._plain_reader(source.device, known)
        data = reader.scan(payload, now)
        if data is None:
            return self._read(source, payload, now)
        self._follow(data.seq, now)
        self.state.needs_birth |= not known.is_born
        if not reader.deliver(data, now):
            self._counters.unmatched += 1
        return None

    def _plain_reader(self, device: str, known: Metrics) -> PlainDataReader:
        """It is made anew after a birth, and when a metric is first heard without one."""
        made_from, metrics, reader = self._plain_readers.get(device, (None, 0, None))
        if reader is None or made_from is not known or metrics != len(known.datatypes):
            listeners = [(each.sink, each.columns) for each in self._listeners_of(device)]
            reader = PlainDataReader(known.names, known.datatypes, listeners)
            self._plain_readers[device] = known, len(known.datatypes), reader
        return reader

    def _follow(self, seq: int | None, now: float) -> None:
        state = self.state
        state.needs_birth |= state.is_dead  # it is alive after all, and its birth was missed
        if seq is not None:
            if state.sequence.expected is None:  # the node is back within reach
                state.pacer.pause = SHORTEST_PAUSE
            state.sequence.follow(seq % 256, now)

    def _read(self, source: Topic, payload: bytes, now: float) -> None:
        message = _parse(payload)
        if source.kind == "NDEATH":
            self._die(_bd_seq(message))
            return
        if source.kind == "NBIRTH":
            self._start_over(_bd_seq(message))
        self._follow(message.seq if message.HasField("seq") else None, now)
        if source.kind == "DDEATH":
            self._forget(source.device)
        elif listeners := self._listeners_of(source.device):
            is_birth = source.kind.endswith("BIRTH")
            if is_birth:
                self._learn(source.device, message)
            self._deliver(listeners, message, is_birth, now)

    def _die(self, bd_seq: int | None) -> None:
        """A late will from an earlier connection says nothing of this one, but only a birth shows which this is."""
        state = self.state
        if state.bd_seq is None or bd_seq in (state.bd_seq, None):
            self._start_over(None)
        elif state.may_have_missed_birth or state.sequence.missing:
            self.connection_lost()
        else:
            return
        self.state.is_dead = True

    def _read_old_birth(self, source: Topic, payload: bytes, now: float) -> None:
        """A retained birth has old values, but its aliases are better than none."""
        if source.device not in self.state.devices and self._listeners_of(source.device):
            self._learn(source.device, _parse(payload))

    def _learn(self, device: str, birth: Any) -> None:
        known = Metrics()
        for metric in birth.metrics:
            name = codec.name_of(metric)
            if metric.HasField("alias"):
                known.names[metric.alias] = name
            known.datatypes.update((path, member.datatype) for path, member in codec.members(name, metric))
        gone = self.state.devices.get(device, Metrics()).datatypes.keys() - known.datatypes.keys()
        self._release(device, gone)
        self.state.devices[device], self.state.has_unknown_aliases = known, False

    def _deliver(self, listeners: list[Listener], message: Any, is_birth: bool, now: float) -> None:
        known = self.state.devices.setdefault(listeners[0].device, Metrics(is_born=False))
        self.state.needs_birth |= not known.is_born  # without it, the metrics that never change stay unknown
        sent = message.timestamp / 1000 or now
        readings: list[tuple[float, str, codec.Value, Any]] = []
        for name, metric, stamp in self._live_metrics(listeners, known, message):
            # A birth says what holds now, however long ago each value last changed.
            time = stamp / 1000 if stamp and not (is_birth and message.timestamp) else sent
            if any(name in each.columns for each in listeners):
                datatype = known.datatypes.setdefault(name, metric.datatype) or metric.datatype
                readings.append((time, name, codec.value_of(metric, datatype), metric))
            elif not codec.is_usable(metric) and known.datatypes.get(name, 0) in (0, codec.TEMPLATE):
                wanted = {tag for each in listeners for tag in each.columns if tag.startswith(f"{name}/")}
                for member in (wanted & known.datatypes.keys()) or wanted:
                    known.datatypes.setdefault(member, 0)
                    readings.append((time, member, None, metric))
        if not readings:
            self._counters.unmatched += 1
        for each in listeners:
            columns, labels = each.columns, each.sink.label_columns
            samples = [
                (time, columns[name], to_number(value, columns[name] in labels))
                for time, name, value, _ in readings
                if name in columns
            ]
            if self._observer:
                ours = (reading for reading in readings if reading[1] in columns)
                for (_, _, value, metric), (time, column, number) in zip(ours, samples, strict=True):
                    code = codec.quality_of(metric)
                    quality = None if code is None else ("Quality", code, bool(opc_quality(code)))
                    self._observer(
                        Reading(column, value, None if time == now else ("timestamp", time), quality), time, number
                    )
            if samples:
                each.sink.latch([column for _, column, _ in samples], True)
                deliver(each.sink, samples, now)

    def _live_metrics(self, listeners: list[Listener], known: Metrics, message: Any) -> Iterator[tuple[str, Any, int]]:
        for metric in message.metrics:
            name = codec.name_of(metric) or (metric.HasField("alias") and known.names.get(metric.alias))
            if not name:
                self._counters.before_birth += 1
                self.state.needs_birth = self.state.has_unknown_aliases = True
                for each in listeners:
                    each.sink.skip("before_birth", 1)
                continue
            for path, member in codec.members(name, metric, whole_if_unusable=True):
                if metric.is_historical or member.is_historical:
                    self._counters.historical += 1
                    for each in (each for each in listeners if path in each.columns):
                        each.sink.skip("historical", 1)
                else:
                    yield path, member, member.timestamp or metric.timestamp

    def _start_over(self, bd_seq: int | None) -> None:
        for device in list(self.state.devices):
            self._forget(device)
        self.state = NodeState(bd_seq=bd_seq, needs_birth=False, pacer=self.state.pacer)

    def _forget(self, device: str) -> None:
        self._release(device)
        self.state.devices.pop(device, None)
        self._plain_readers.pop(device, None)

    def _release(self, device: str, names: set[str] | None = None) -> None:
        """Stop holding these metrics of the device, or all of them."""
        held = self.state.devices.get(device, Metrics()).datatypes if names is None else names
        for each in self._listeners_of(device):
            if columns := [column for name, column in each.columns.items() if name in held]:
                each.sink.latch(columns, False)

    def _listeners_of(self, device: str) -> list[Listener]:
        return [each for each in self.listeners if each.device == device]


def _parse(payload: bytes) -> Any:
    try:
        message = parse_payload(payload)
    except ValueError as error:
        raise PayloadError(str(error)) from None
    check_record_count(len(message.metrics), "metrics")
    return message


def _bd_seq(message: Any) -> int | None:
    value = codec.find_value(message, codec.BD_SEQ)
    return value if type(value) is int else None
