"""Fleet training on a real Dask cluster that breaks."""

import os
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import Future
from contextlib import ExitStack

import pytest
from click.testing import CliRunner
from distributed.cli import dask_worker

from foreshock_agent.bundle import load_bundle
from foreshock_trainer.cli import foreshock
from foreshock_trainer.workflows.demo.broker import LOOPBACK, free_port
from foreshock_trainer.workflows.fleet import cluster, train, workers
from foreshock_trainer.workflows.fleet.cluster import ClusterLostError


def dask(processes, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--host", LOOPBACK, "--no-dashboard"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = processes.enter_context(subprocess.Popen([*command, "--dashboard-address", f"{LOOPBACK}:0"], **quiet))
    processes.callback(process.kill)
    return process


def test_a_killed_worker_and_a_lost_scheduler_end_in_an_error_after_the_jobs_that_were_done(monkeypatch):
    monkeypatch.setattr(workers, "_CHECK_SECONDS", 0.1)
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 120)
    monkeypatch.setattr(cluster, "NEXT_WORKER_SECONDS", 0.3)
    monkeypatch.setattr(cluster, "_CLOSE_SECONDS", 0.2)
    port = free_port()
    address = f"tcp://{LOOPBACK}:{port}"

    def error_after(mishap):
        with pytest.MonkeyPatch.context() as patch:
            jobs = workers.run_jobs(time.sleep, [0, 600, 600], 1, address)
            job, future = next(jobs)
            assert (job, future.exception()) == (0, None)
            mishap(patch)
            with pytest.raises(ClusterLostError) as lost:
                next(jobs)
        return str(lost.value)

    def freeze_scheduler(patch):
        patch.setattr(cluster, "ANSWER_SECONDS", 1.0)
        os.kill(scheduler.pid, signal.SIGSTOP)

    def kill_scheduler(patch):
        patch.setattr(cluster, "ANSWER_SECONDS", 1.0)
        scheduler.kill()

    with ExitStack() as processes:
        scheduler = dask(processes, "scheduler", "--port", str(port))
        worker = dask(processes, "worker", address, "--no-nanny")
        assert "has lost all its workers" in error_after(lambda _: worker.kill())
        dask(processes, "worker", address, "--no-nanny", "--nthreads", "3")
        assert f"scheduler at {address} was lost" in error_after(freeze_scheduler)
        os.kill(scheduler.pid, signal.SIGCONT)
        assert f"scheduler at {address} was lost" in error_after(kill_scheduler)


def test_the_worker_command_that_is_suggested_gives_each_core_a_process():
    arguments = shlex.split(cluster.worker_command("tcp://10.0.0.5:8786"))[2:]
    given = dask_worker.main.make_context("worker", arguments).params
    assert (given["scheduler"], given["n_workers"], given["nthreads"]) == ("tcp://10.0.0.5:8786", "-1", 1)


def test_the_bundles_that_a_lost_cluster_had_finished_are_kept_and_listed(tmp_path, bundle, monkeypatch):
    def finishing_only_one(work, jobs, at_once, scheduler):
        done = Future()
        done.set_result({name: (bundle.path / name).read_bytes() for name in ("spec.yaml", "rul.onnx")})
        yield next(jobs), done
        raise ClusterLostError("The scheduler was lost.")

    monkeypatch.setattr(train, "run_jobs", finishing_only_one)
    history, out = tmp_path / "fleet.csv", tmp_path / "fleet"
    rows = (f"{unit},{1_700_000_000 + 60 * row},{row % 7}\n" for unit in "ABC" for row in range(60))
    history.write_text("pump,time,flow\n" + "".join(rows))
    arguments = ["train", str(history), "--unit", "pump", "--each-unit", "--out", str(out)]
    error = str(CliRunner().invoke(foreshock, arguments).exception)
    assert error == "2 of 3 units were not trained.\n'B': The scheduler was lost.\n'C': The scheduler was lost."
    assert load_bundle(out / "A").model_id == bundle.model_id
    assert "A,trained" in (out / "verdicts.csv").read_text()
