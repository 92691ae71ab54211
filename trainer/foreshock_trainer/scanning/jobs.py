"""Independent fits to one history, run as its size allows. The results do not depend on how."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool
from typing import Any

from foreshock_trainer.data.history import History
from foreshock_trainer.data.progress import Countdown
from foreshock_trainer.scanning.heap import release_freed_memory
from foreshock_trainer.scanning.runs import LARGE_CELLS

# Each fit holds the rows on its grid, so from this size on they take turns, and share out their passes instead.
HUGE_CELLS = 20_000_000


@dataclass(frozen=True)
class Job:
    """`effort` is about its time beside that of a detector for the whole history."""

    description: str
    effort: float
    work: Callable[[], Any]


def run_fits(jobs: Sequence[Job], history: History, countdown: Countdown) -> list[Any]:
    """Each job's result. The first job's may be as large as the history."""

    def run(job: Job) -> Any:
        with countdown.step(job.description, job.effort):
            result = job.work()
        release_freed_memory()
        return result

    if history.values.size < LARGE_CELLS:
        return list(map(run, jobs))
    if history.values.size >= HUGE_CELLS:
        later = list(map(run, jobs[1:]))
        return [run(jobs[0]), *later]
    order = [0, *sorted(range(1, len(jobs)), key=lambda index: -jobs[index].effort)]
    with ThreadPool(2) as pool:  # unlike an executor's, its threads do not hold up Ctrl-C
        results = dict(zip(order, pool.imap(run, [jobs[index] for index in order]), strict=True))
    return [results[index] for index in range(len(jobs))]
