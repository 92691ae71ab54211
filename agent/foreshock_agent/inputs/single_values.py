"""One topic a sensor: the topic names the sensor, and the payload is a bare value or a small object."""

import math
from functools import partial

from foreshock_agent.inputs.documents import DocumentReader
from foreshock_agent.inputs.parsing import parse_json
from foreshock_agent.inputs.reader import Handler, PayloadError
from foreshock_agent.monitor import BAD

MAX_WORD_BYTES = 256


class SingleValueReader(DocumentReader):
    def bind(self, topic: str, retained: bool) -> Handler | None:
        column = None if retained else self._column_of(topic)
        if column is None:
            return None
        is_plain = self.sink.clock == "utc" and not (self.settings.on_change or self.settings.where)
        return partial(self._read_number if is_plain else self._read_any, column)

    def _column_of(self, topic: str) -> int | None:
        """The tag is the topic's longest tail that names a column."""
        if sensor := self.settings.sensor:
            return self.sink.columns.index(sensor) if sensor in self.sink.columns else None
        tails = (tag for tag in self.columns if topic == tag or topic.endswith(f"/{tag}"))
        return self.columns.get(max(tails, key=len, default=topic))

    def _read_number(self, column: int, payload: bytes, now: float) -> None:
        if payload[:1] == b"{":
            return self._read_any(column, payload, now)
        try:
            value = float(payload)
        except ValueError:
            return self._read_any(column, payload, now)
        self.sink.add(now, column, value if math.isfinite(value) else BAD, now)
        return None

    def _read_any(self, column: int, payload: bytes, now: float) -> None:
        text = payload.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\n\0")
        if text.startswith((b"{", b"[")):
            records = self.records(parse_json(text), None, self.settings.where)
            self.accept([self.reading(record, stamp, column) for record, stamp in records], now)
        else:
            self.accept([(None, column, _word(text))], now)


def _word(text: bytes) -> str:
    word = text[:MAX_WORD_BYTES].decode(errors="replace")
    if not word or len(text) > MAX_WORD_BYTES or "\ufffd" in word or not word.isprintable():
        raise PayloadError("not a number, a word or a JSON object")
    return word.strip('"')
