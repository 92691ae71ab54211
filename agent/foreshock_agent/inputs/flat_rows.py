"""The quick way for flat JSON: a decoder made for one asset's columns fills a row directly."""

import math
import struct
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from foreshock_agent.inputs.documents import DocumentReader
from foreshock_agent.inputs.layouts import Layout
from foreshock_agent.inputs.parsing import to_number, to_time
from foreshock_agent.inputs.reader import Counters, Handler, Sink
from foreshock_agent.inputs.settings import InputSettings

_ABSENT = math.nan


class FlatRowReader(DocumentReader):
    """Gives what DocumentReader gives, and leaves to it whatever is not a plain row."""

    def __init__(self, sink: Sink, settings: InputSettings, counters: Counters) -> None:
        super().__init__(sink, settings, counters)
        self._width = len(sink.columns)
        self._nothing = (_ABSENT,) * self._width
        self._pack_into = struct.Struct(f"{self._width}d").pack_into
        self._decoder = self._row_decoder() if self._expects_plain_rows() else None

    def bind(self, topic: str, retained: bool) -> Handler | None:
        return self._read_row if self._decoder and not retained else super().bind(topic, retained)

    def _read_row(self, payload: bytes, now: float) -> None:
        assert self._decoder
        try:
            fields = astuple(self._decoder.decode(payload))
        except (ValueError, RecursionError):
            return self.read(self.columns, payload, now)
        values = fields[: self._width]
        if values == self._nothing:  # tuples compare by identity first, so this NaN equals itself
            return self.read(self.columns, payload, now)
        for stamp in fields[self._width :]:
            if stamp is not None:
                break
        sink = self.sink
        time = to_time(stamp, sink.clock, self.zone, now)
        row = np.empty(self._width)
        try:
            self._pack_into(row.data, 0, *values)
        except struct.error:  # a null or some text
            self._pack_into(row.data, 0, *self._as_numbers(values))
        sink.add_row(time, row, now)
        return None

    def _as_numbers(self, values: tuple[Any, ...]) -> list[float]:
        labels = self.sink.label_columns
        return [
            value if type(value) is float else to_number(value, column in labels) for column, value in enumerate(values)
        ]

    def _expects_plain_rows(self) -> bool:
        return (
            self.layout == Layout(time=self.layout.time)
            and not (self.settings.where or self.settings.hold)
            and len(self.columns) == self._width
        )

    def _row_decoder(self) -> msgspec.json.Decoder[Any] | None:
        keys = [*sorted(self.columns, key=self.columns.__getitem__), *self.layout.time]
        fields: list[Any] = [(f"f{i}", float | bool | str | None, _ABSENT) for i in range(self._width)]
        fields += [(f"f{i}", Any, None) for i in range(self._width, len(keys))]
        rename = {f"f{i}": key for i, key in enumerate(keys)}
        # A dotted name may be a plain key or a path. An object at its head fails here, and is read in full.
        for head in sorted({key.partition(".")[0] for key in keys if "." in key} | self._groups):
            fields.append((f"f{len(fields)}", None, None))
            rename[fields[-1][0]] = head
        try:
            return msgspec.json.Decoder(msgspec.defstruct("Row", fields, rename=rename, gc=False))
        except ValueError:  # msgspec takes no repeated key, nor one that needs escaping
            return None
