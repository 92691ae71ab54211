"""Progress and notes, on standard error. Silent until a command turns them on."""

import logging
import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")

log = logging.getLogger("foreshock_trainer")


class _StandardError(logging.Handler):
    """Looks the stream up each time, as a progress bar swaps it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def show_progress() -> None:
    if not log.handlers:
        log.addHandler(_StandardError())
        log.setLevel(logging.INFO)
        log.propagate = False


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
