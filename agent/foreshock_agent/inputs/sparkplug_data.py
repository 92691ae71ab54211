"""The quick way for a Sparkplug device's data messages, where they hold plain numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from foreshock_agent.inputs.reader import Sink, deliver
from foreshock_agent.sparkplug.scan import NOT_PLAIN, READING, UNHEARD, UNWANTED, compiled_scan, make_tables
from foreshock_kernels.arrays import Ints, Records

MAX_PLAIN_BYTES = 2**16  # a longer message goes the general way, which has the limits on its size
LEAST_METRIC_BYTES = 6  # a key and a length, an alias and a value


class PlainData(NamedTuple):
    seq: int | None
    readings: Records
    size: int  # how many of those are filled


class PlainDataReader:
    """Made from what a birth said, and from each listener's sink with its columns by name."""

    def __init__(
        self,
        aliases: Mapping[int, str],
        datatypes: Mapping[str, int],
        listeners: Sequence[tuple[Sink, Mapping[str, int]]],
    ) -> None:
        self._scan_payload, self._fill_row = compiled_scan()
        metrics = dict.fromkeys(aliases.values(), UNWANTED)
        for _, columns in listeners:
            metrics |= {name: datatypes.get(name, UNHEARD) for name in columns}
        # A name in a wrong encoding has lost its bytes, so the kernel would not know it.
        self._knows_names = not any("\ufffd" in name for name in metrics)
        names, self._text, self._metrics, self._aliases = make_tables(metrics, aliases)
        self._listeners: list[tuple[Sink, Ints]] = []  # each with the column of each metric, or -1
        for sink, columns in listeners:
            self._listeners.append((sink, np.array([columns.get(name, -1) for name in names], np.int64)))

    def scan(self, payload: bytes, now: float) -> PlainData | None:
        """None if the message is not plain."""
        if len(payload) > MAX_PLAIN_BYTES or not self._knows_names:
            return None
        data = np.frombuffer(payload, np.uint8)
        readings = np.empty(len(payload) // LEAST_METRIC_BYTES + 1, READING)
        size, seq = self._scan_payload(data, now, self._text, self._metrics, self._aliases, readings)
        if size == NOT_PLAIN:
            return None
        return PlainData(None if seq < 0 else seq, readings, size)

    def deliver(self, data: PlainData, now: float) -> bool:
        """Says whether any listener wanted any of it."""
        columns = np.empty(data.size, np.int64)
        for sink, column_of in self._listeners:
            row = np.empty(len(sink.columns))
            listed, shared_time = self._fill_row(data.readings, data.size, column_of, row, columns)
            if not listed:
                continue
            sink.latch(columns[:listed], True)
            if not math.isnan(shared_time):
                sink.add_row(shared_time, row, now)
                continue
            readings = data.readings[: data.size].tolist()
            samples = [(time, column_of.item(metric), value) for metric, time, value in readings]
            deliver(sink, [sample for sample in samples if sample[1] >= 0], now)
        return data.size > 0
