"""Where a fleet's units are trained: in local processes, or on a Dask cluster."""

import importlib.metadata
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from foreshock_agent.basics.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120  # a cluster that scales from nothing takes about a minute to start one


def run_jobs(
    work: Callable[[Job], Result], jobs: Iterable[Job], at_once: int | None, scheduler: str | None
) -> Iterator[tuple[Job, Future[Result]]]:
    """Each job as it ends. Only the jobs under way are in memory, and a process that dies takes only its own along."""
    waiting = iter(jobs)
    running: dict[Future[Result], tuple[Job, Executor]] = {}
    with _cluster(scheduler) if scheduler else _processes() as (usual, new_executor):
        idle = [new_executor() for _ in range(at_once or usual)]
        while True:
            while idle and (job := next(waiting, None)) is not None:
                executor = idle.pop()
                running[executor.submit(work, job)] = job, executor
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, executor = running.pop(future)
                died = not future.cancelled() and isinstance(future.exception(), BrokenExecutor)
                idle.append(new_executor() if died else executor)
                yield job, future


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _processes() -> Iterator[tuple[int, Callable[[], Executor]]]:
    """A process starts with its first job. It is spawned, since a fork would copy polars' locks as they stand."""
    context = multiprocessing.get_context("spawn")
    with ExitStack() as executors:
        others = set(multiprocessing.active_children())
        try:
            yield usable_cores(), lambda: executors.enter_context(ProcessPoolExecutor(1, context, _follow_parent))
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


@contextmanager
def _cluster(address: str) -> Iterator[tuple[int, Callable[[], Executor]]]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise InputError(
            "--scheduler needs Dask, which comes with foreshock[cluster]. "
            "Install that extra: pip install '.[cluster]' in a checkout."
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}). Give its address, like tcp://10.0.0.5:8786."
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # a unit's rows travel with its job
        yield _count_workers(client, address), lambda: client.get_executor(pure=False)


def _count_workers(client: Any, address: str) -> int:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"--scheduler: {address} has no workers. Start some with: dask worker {address}") from None
    own = importlib.metadata.version("foreshock")
    versions = client.run(importlib.metadata.version, "foreshock", on_error="return")
    for worker in (worker for worker, version in versions.items() if version != own):
        raise InputError(f"--scheduler: the worker {worker} lacks Foreshock {own}. Install foreshock[cluster] there.")
    return len(versions)
