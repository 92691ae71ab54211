"""Independent passes over a large timeline, side by side. The results do not depend on the cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from foreshock_trainer.offline.timeline import Timeline

Item = TypeVar("Item")
Result = TypeVar("Result")

# From this size on, the passes are nearly all of the training time.
LARGE_CELLS = 10_000_000
_THREADS = 2  # each holds a pass's arrays


def map_passes(work: Callable[[Item], Result], items: Iterable[Item], timeline: Timeline) -> list[Result]:
    if timeline.rows.size < LARGE_CELLS:
        return list(map(work, items))
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(work, items))
