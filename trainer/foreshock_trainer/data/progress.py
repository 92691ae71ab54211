"""Progress and notes, on standard error. Silent until a command turns them on."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_WORTH_TELLING_SECONDS = 5

log = logging.getLogger("foreshock_trainer")


class _StandardError(logging.Handler):
    """Looks the stream up each time, as a progress bar swaps it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def show_progress() -> None:
    if not log.handlers:
        for logger in (log, logging.getLogger("foreshock_console")):
            logger.addHandler(_StandardError())
            logger.setLevel(logging.INFO)
            logger.propagate = False


class Countdown:
    """Announces steps, which may overlap, with the time that is left at the pace so far."""

    def __init__(self, effort: float) -> None:
        self._effort, self._began = effort, time.monotonic()
        self._done: list[tuple[float, float]] = []  # each one's seconds and effort
        self._running: list[tuple[float, float]] = []  # each one's start and effort

    @contextmanager
    def step(self, description: str, effort: float) -> Iterator[None]:
        left = self._seconds_left()
        log.info("%s%s ...", description, f" (about {roughly(left)} left)" if left >= _WORTH_TELLING_SECONDS else "")
        self._running.append(own := (time.monotonic(), effort))
        yield
        self._running.remove(own)
        self._done.append((time.monotonic() - own[0], effort))

    def _seconds_left(self) -> float:
        now, finished = time.monotonic(), sum(effort for _, effort in self._done)
        if not (finished and (seconds := sum(seconds for seconds, _ in self._done))):
            return 0.0
        done = finished + sum(min((now - start) * finished / seconds, effort) for start, effort in list(self._running))
        return (now - self._began) / done * (self._effort - done)


def roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{max(5 * round(seconds / 5), 5)}s"
    return f"{round(seconds / 60)}min" if seconds < 2 * 3600 else f"{round(seconds / 3600)}h"


def track(items: Sequence[Item], description: str) -> Iterable[Item]:
    """Iterate with a progress bar on a terminal, or one line elsewhere."""
    if not log.isEnabledFor(logging.INFO):
        return items
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    if not console.is_terminal:
        log.info("%s ...", description)
        return items
    return rich.progress.track(items, description, console=console, transient=True)
