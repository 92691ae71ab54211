"""What the readers of all formats share: where samples go, how they are held, and how trouble is counted."""

import math
from collections.abc import Callable, Iterable, Sequence, Set
from itertools import compress, groupby
from operator import itemgetter
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np

from foreshock_agent.basics.times import Clock
from foreshock_kernels.arrays import Floats, Ints

Sample = tuple[float, int, float]  # time, column, value
Handler = Callable[[bytes, float], None]  # takes a payload and its arrival time


class PayloadError(Exception):
    """A payload, or part of one, that cannot be used."""


class Reading(NamedTuple):
    """What a message says of one sensor, as published."""

    column: int
    value: Any
    time: tuple[str, Any] | None  # its key, and what that holds
    quality: tuple[str, Any, bool] | None  # likewise, and whether that is good


Observer = Callable[[Reading, float, float], None]  # takes a reading, with the time and value made of it


class Sink(Protocol):
    """An asset, as its inputs see it."""

    @property
    def columns(self) -> Sequence[str]: ...
    @property
    def label_columns(self) -> Set[int]: ...
    @property
    def clock(self) -> Clock: ...
    @property
    def time_column(self) -> str | None: ...
    def add(self, time: float, column: int, value: float, now: float, /) -> object: ...
    def add_row(self, time: float, values: Floats, now: float, /) -> object: ...
    def latch(self, columns: Iterable[int], on: bool, /) -> object: ...
    def skip(self, cause: str, count: int, /) -> object: ...
    def expect_batches(self, columns: Set[int], span: float, now: float, /) -> object: ...


class Reader(Protocol):
    def bind(self, topic: str, retained: bool) -> Handler | None:
        """The handler for this topic's messages, or None if they are of no use."""

    def names(self, topic: str, payload: bytes) -> list[str]:
        """Every name that this message publishes, wanted or not."""


class Counters(msgspec.Struct):
    received: int = 0
    malformed: int = 0
    retained: int = 0
    unmatched: int = 0  # sound messages with nothing in them that an asset wants
    historical: int = 0
    before_birth: int = 0
    sequence_gaps: int = 0
    rebirth_requests: int = 0


def deliver(sink: Sink, samples: list[Sample], now: float) -> None:
    """Hand over one message's samples, oldest first, and those that share a time as one row."""
    samples.sort(key=itemgetter(0))
    if samples and samples[0][0] != samples[-1][0]:
        oldest = {column: time for time, column, _ in reversed(samples)}
        sink.expect_batches(oldest.keys(), max(time - oldest[column] for time, column, _ in samples), now)
    for time, group in groupby(samples, key=itemgetter(0)):
        together = list(group)
        if len(together) == 1:
            sink.add(*together[0], now)
            continue
        row = np.full(len(sink.columns), math.nan)
        for _, column, value in together:
            row[column] = value
        sink.add_row(time, row, now)


class Heard(msgspec.Struct):
    columns: set[str] = set()
    time: float = 0.0


class Holder:
    """Holds the values of a publisher that sends only changes, for as long as it is heard from.

    JSON has no death certificate, so without a limit a dead gateway would look like a steady machine.
    """

    def __init__(self, sink: Sink, seconds: float) -> None:
        self._sink = sink
        self._seconds = seconds
        self._is_heard = np.zeros(len(sink.columns), bool)
        self._heard_at = 0.0
        self._released = True

    @property
    def heard(self) -> Heard:
        """What must outlive a restart."""
        return Heard(set(compress(self._sink.columns, self._is_heard.tolist())), self._heard_at)

    @heard.setter
    def heard(self, heard: Heard) -> None:
        self._is_heard[:] = [name in heard.columns for name in self._sink.columns]
        self._heard_at = heard.time
        self._released = not heard.columns

    def hold(self, indices: list[int] | Ints, now: float) -> None:
        columns = np.asarray(indices)
        self._sink.latch(columns, True)
        self._is_heard[columns] = True
        self._heard_at = now
        self._released = False

    def tick(self, now: float) -> None:
        if not self._released and abs(now - self._heard_at) > self._seconds:
            self._released = True
            self._sink.latch(np.flatnonzero(self._is_heard).tolist(), False)
