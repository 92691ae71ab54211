"""One topic a sensor: the topic names the sensor, and the payload is a bare value or a small object."""

import math
from functools import partial
from typing import Any

import msgspec

from foreshock_agent.inputs.documents import DocumentReader
from foreshock_agent.inputs.parsing import parse_json, to_time
from foreshock_agent.inputs.reader import Handler, PayloadError, Reading
from foreshock_agent.inputs.settings import LayoutSettings
from foreshock_agent.monitor import BAD

MAX_WORD_BYTES = 256  # longer text is no label


class _TimedValue(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """The commonest object, which is worth a quick way of its own."""

    value: float
    time: Any = None
    timestamp: Any = None


_decode_timed_value = msgspec.json.Decoder(_TimedValue).decode


class SingleValueReader(DocumentReader):
    def bind(self, topic: str, retained: bool) -> Handler | None:
        column = self._column_of(topic)
        if column is None:
            return None
        if retained:
            return lambda payload, now: self._skip("retained")
        settings = self.settings
        is_plain = self.sink.clock == "utc" and not (settings.where or self.observer)
        is_plain &= settings.layout == LayoutSettings()
        return partial(self._read_number if is_plain else self._read_any, column)

    def names(self, topic: str, payload: bytes) -> list[str]:
        return [topic]

    def _skip(self, cause: str) -> None:
        self.sink.skip(cause, 1)

    def _is_sensor(self, path: str | None, key: str) -> bool:
        return False  # the topic names the sensor, and no key does

    def _column_of(self, topic: str) -> int | None:
        """The tag is the topic's longest tail that names a column."""
        if sensor := self.settings.sensor:
            return self.sink.columns.index(sensor) if sensor in self.sink.columns else None
        tails = (tag for tag in self.columns if topic == tag or topic.endswith(f"/{tag}"))
        return self.columns.get(max(tails, key=len, default=topic))

    def _read_number(self, column: int, payload: bytes, now: float) -> None:
        try:
            if payload[:1] == b"{":
                timed = _decode_timed_value(payload)
                stamp = timed.timestamp if timed.time is None else timed.time
                time, value = to_time(stamp, "utc", self.zone, now), timed.value
            else:
                time, value = now, float(payload)
        except (ValueError, RecursionError, PayloadError):
            return self._read_any(column, payload, now)
        if self.holder:
            self.holder.hold([column], now)
        self.sink.add(time, column, value if math.isfinite(value) else BAD, now)
        return None

    def _read_any(self, column: int, payload: bytes, now: float) -> None:
        text = payload.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")
        self.problem, readings = "", list[Reading]()
        try:
            if text.startswith((b"{", b"[")):
                for record, stamp in self.records(parse_json(text), None, self.settings.where):
                    readings += self.readings_of(record["0"] if record.keys() == {"0"} else record, column, stamp, None)
            else:
                readings.append(Reading(column, _word(text), None, None))
        except PayloadError:
            self._skip("malformed")
            raise
        self.accept(readings, now)


def _word(text: bytes) -> str:
    word = text[:MAX_WORD_BYTES].decode(errors="replace")
    if not word or len(text) > MAX_WORD_BYTES or "\ufffd" in word or not word.isprintable():
        raise PayloadError("not a number, a word or a JSON object")
    return word.strip('"')
