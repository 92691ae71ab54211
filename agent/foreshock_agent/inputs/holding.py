"""Holds the values of a publisher that sends only changes, for as long as it is heard from."""

import msgspec

from foreshock_agent.inputs.reader import Sink


class Heard(msgspec.Struct):
    columns: set[str] = set()
    time: float = 0.0


class Holder:
    """JSON has no death certificate, so without a limit a dead gateway would look like a steady machine."""

    def __init__(self, sink: Sink, seconds: float, heard: Heard) -> None:
        self.heard = heard
        self._sink, self._seconds = sink, seconds
        self._released = False

    def hold(self, indices: list[int], now: float) -> None:
        self._sink.latch(indices, True)
        self.heard.columns.update(self._sink.columns[index] for index in indices)
        self.heard.time, self._released = now, False

    def tick(self, now: float) -> None:
        if self.heard.columns and not self._released and abs(now - self.heard.time) > self._seconds:
            self._released = True
            held = [index for index, name in enumerate(self._sink.columns) if name in self.heard.columns]
            self._sink.latch(held, False)
