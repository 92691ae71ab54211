"""A Dask cluster as a place to run jobs. Dask itself waits for ever for a worker or a scheduler that has gone."""

import asyncio
import importlib.metadata
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from foreshock_agent.basics.errors import InputError

FIRST_WORKER_SECONDS = 120  # a cluster that scales from nothing takes about a minute to start one
NEXT_WORKER_SECONDS = 30.0  # Dask's nanny restarts a worker that has died within seconds
ANSWER_SECONDS = 30.0  # a scheduler that is passing on a large unit's rows may be slow to answer
_CLOSE_SECONDS = 2.0


class ClusterLostError(InputError):
    """No job that is left can be run."""


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.size = self._count_workers()
        self._had_workers_at = time.monotonic()

    def new_executor(self) -> Executor:
        executor: Executor = self._client.get_executor(pure=False)
        return executor

    def check(self) -> None:
        """Raises ClusterLostError if the scheduler has gone, or has had no worker for a while."""
        try:
            workers = self._client.nthreads(callback_timeout=ANSWER_SECONDS)
        except (Exception, asyncio.CancelledError):  # which one depends on how far the client is with closing itself
            raise ClusterLostError(
                f"The Dask scheduler at {self._address} was lost. Start it, and run this again for the units left."
            ) from None
        if workers:
            self._had_workers_at = time.monotonic()
        elif time.monotonic() - self._had_workers_at > NEXT_WORKER_SECONDS:
            raise ClusterLostError(
                f"The Dask cluster at {self._address} has lost all its workers. "
                f"Start some, and run this again for the units left: {worker_command(self._address)}"
            )

    def _count_workers(self) -> int:
        client, address = self._client, self._address
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            advice = f"Start some with: {worker_command(address)}"
            raise InputError(f"--scheduler: {address} has no workers. {advice}") from None
        except OSError as error:
            raise InputError(f"--scheduler: the Dask scheduler at {address} was lost ({error}).") from None
        own = importlib.metadata.version("foreshock")
        try:
            versions = client.run(
                importlib.metadata.version, "foreshock", on_error="return", callback_timeout=ANSWER_SECONDS
            )
        except OSError:
            raise InputError(f"--scheduler: {address} or one of its workers does not answer. Restart it.") from None
        for worker, version in versions.items():
            if version != own:
                raise InputError(
                    f"--scheduler: the worker {worker} lacks Foreshock {own}. Install foreshock[cluster] there."
                )
        return len(versions)


def worker_command(address: str) -> str:
    """A process trains one unit at a time, so each core gets one. Dask's default is one process with many threads."""
    return f"dask worker {address} --nworkers=-1 --nthreads=1"


@contextmanager
def connected_cluster(address: str, connect_seconds: float) -> Iterator[Cluster]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise InputError(
            "--scheduler needs Dask, which comes with foreshock[cluster]. "
            "Install that extra: pip install '.[cluster]' in a checkout."
        ) from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it tells of a lost scheduler in tracebacks
    try:
        client = distributed.Client(address, timeout=connect_seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}). Give its address, like tcp://10.0.0.5:8786."
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a unit's rows travel with its job
            yield Cluster(client, address)
    finally:
        with suppress(OSError, asyncio.CancelledError):  # a timeout is an OSError
            client.close(timeout=_CLOSE_SECONDS)
