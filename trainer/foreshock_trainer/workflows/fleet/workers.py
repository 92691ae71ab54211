"""Where a fleet's units are trained: in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import NamedTuple, TypeVar

from foreshock_trainer.workflows.fleet.cluster import connected_cluster

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_CHECK_SECONDS = 2.0  # between two looks at whether the workers are still there


class _Workers(NamedTuple):
    size: int
    new_executor: Callable[[], Executor]
    check: Callable[[], None] = lambda: None  # raises if they have gone for good


def run_jobs(
    work: Callable[[Job], Result], jobs: Iterable[Job], at_once: int | None, scheduler: str | None
) -> Iterator[tuple[Job, Future[Result]]]:
    """Each job as it ends. Only the jobs under way are in memory, and a process that dies takes only its own along.

    Raises ClusterLostError if a cluster breaks, once the jobs that it had finished have been given.
    """
    waiting = iter(jobs)
    running: dict[Future[Result], tuple[Job, Executor]] = {}
    with _cluster(scheduler) if scheduler else _processes() as workers:
        idle = [workers.new_executor() for _ in range(at_once or workers.size)]
        while True:
            while idle and (job := next(waiting, None)) is not None:
                executor = idle.pop()
                try:
                    running[executor.submit(work, job)] = job, executor
                except Exception:
                    yield from _ended(running)
                    workers.check()  # for the clearer error
                    raise
            if not running:
                return
            done = wait(running, _CHECK_SECONDS, FIRST_COMPLETED).done
            if all(future.cancelled() for future in done):  # none has ended, or Dask has given them up
                workers.check()
            for future in done:
                job, executor = running.pop(future)
                died = not future.cancelled() and isinstance(future.exception(), BrokenExecutor)
                idle.append(workers.new_executor() if died else executor)
                yield job, future


def _ended(running: dict[Future[Result], tuple[Job, Executor]]) -> Iterator[tuple[Job, Future[Result]]]:
    for future, (job, _) in running.items():
        if future.done() and not future.cancelled():
            yield job, future


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _cluster(address: str) -> Iterator[_Workers]:
    with connected_cluster(address, _CONNECT_SECONDS) as cluster:
        yield _Workers(cluster.size, cluster.new_executor, cluster.check)


@contextmanager
def _processes() -> Iterator[_Workers]:
    """A process starts with its first job. It is spawned, since a fork would copy polars' locks as they stand."""
    context = multiprocessing.get_context("spawn")
    with ExitStack() as executors:
        others = set(multiprocessing.active_children())
        try:
            yield _Workers(
                usable_cores(), lambda: executors.enter_context(ProcessPoolExecutor(1, context, _follow_parent))
            )
        except BaseException:
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()
            raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the command, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
