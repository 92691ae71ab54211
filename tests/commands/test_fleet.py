import csv
import os
import socket
import subprocess
import sys
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack

import distributed
import pytest
from click.testing import CliRunner

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_agent.cli.starter import asset_names, starter_config
from foreshock_agent.runtime.config import load_config
from foreshock_trainer.cli import foreshock
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.workflows.fleet import workers
from support.brokers import wait_until
from support.machines import noise

START = 1_700_000_000


def write_fleet(folder, **rows):
    lines = ["pump,time,flow,heat,tripped"]
    for seed, (unit, count) in enumerate(rows.items()):
        values = noise(count, 2, seed) + 10 * seed
        lines += [f"{unit},{START + 60 * n},{flow:.3f},{heat:.3f},0" for n, (flow, heat) in enumerate(values)]
    (folder / "pumps.csv").write_text("\n".join(lines) + "\n")
    return folder / "pumps.csv"


def train(history, out, *flags):
    flags = ["--unit", "pump", "--failure", "tripped", "--each-unit", "--out", out, *flags]
    return CliRunner().invoke(foreshock, ["train", *map(str, [history, *flags])])


def statuses(out):
    with (out / "verdicts.csv").open() as file:
        return {row["unit"]: row["status"] for row in csv.DictReader(file)}


def assets(config):
    return [asset.name for asset in load_config(config).assets]


def test_a_bad_unit_fails_alone_and_a_rerun_trains_only_what_changed(tmp_path):
    out = tmp_path / "fleet"
    done = train(write_fleet(tmp_path, A=300, B=300, C=9), out, "--jobs", 1)
    assert isinstance(done.exception, InputError)
    assert "'C': 9 rows are too few" in str(done.exception)
    assert statuses(out) == {"A": "trained", "B": "trained", "C": "failed"}
    means = [load_bundle(asset.bundle).spec.sensors[0].mean for asset in load_config(out / "agent.yaml").assets]
    assert means == pytest.approx([0, 10], abs=0.5)

    written = (out / "A" / "spec.yaml").stat().st_mtime_ns
    edited = (out / "agent.yaml").read_text().replace("127.0.0.1", "plant-broker")
    (out / "agent.yaml").write_text(edited)
    assert train(write_fleet(tmp_path, A=300, B=300), out).exit_code == 0
    assert not (out / "agent.new.yaml").exists()
    assert train(write_fleet(tmp_path, A=300, B=320, C=300), out, "--jobs", 1).exit_code == 0
    assert statuses(out) == {"A": "unchanged", "B": "trained", "C": "trained"}
    assert (out / "A" / "spec.yaml").stat().st_mtime_ns == written
    assert ((out / "agent.yaml").read_text(), assets(out / "agent.new.yaml")) == (edited, ["A", "B", "C"])


def test_a_dask_scheduler_and_two_workers_train_the_fleet(tmp_path):
    dask, contact = [sys.executable, "-m", "distributed.cli.dask_{}"], tmp_path / "scheduler.json"
    shared = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        contact,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    worker = ["--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
    with ExitStack() as processes:
        for role, flags in (("scheduler", ["--port", "0"]), ("worker", worker), ("worker", worker)):
            command = [*dask[:-1], dask[-1].format(role), *shared, *flags]
            process = processes.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            processes.callback(process.kill)
        wait_until(contact.exists, 120)
        client = processes.enter_context(distributed.Client(scheduler_file=contact, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        history = write_fleet(tmp_path, A=300, B=300, C=9)
        train(history, tmp_path / "fleet", "--scheduler", client.scheduler.address)
        assert statuses(tmp_path / "fleet") == {"A": "trained", "B": "trained", "C": "failed"}
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert assets(tmp_path / "fleet" / "agent.yaml") == ["A", "B"]


def test_a_process_that_dies_takes_only_its_own_job_along():
    jobs = ["1 + 1", "__import__('os')._exit(9)", "__import__('os').getpid()"]
    first, died, last = (future for _, future in workers.run_jobs(eval, jobs, 1, None))
    assert (first.result(), isinstance(died.exception(), BrokenExecutor)) == (2, True)
    assert last.result() != os.getpid()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace(f"B,{START},", "B,200000000,"), "far from the others"),
        (lambda text: text.replace("B,17", "B,x17"), "is not a time"),
        (lambda text: text.rstrip()[:-1] + "oops\n", "failure column"),
    ],
)
def test_a_fault_in_one_units_rows_refuses_only_that_unit(tmp_path, spoil, cause):
    path = write_fleet(tmp_path, A=60, B=30)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=cause):
        read_history([path], ReadOptions(unit="pump", failure="tripped"))
    refused = read_history([path], ReadOptions(unit="pump", failure="tripped", each_unit=True)).refused_units
    assert list(refused) == ["B"]
    assert cause in refused["B"]


def test_any_unit_gets_an_asset_and_a_folder_of_its_own(tmp_path):
    units = ["Press 1", "press 1", "a/b", "..", "x: {y}", "é" * 300, "007"]
    names = asset_names(units)
    assert (names[0], names[-1], len({name.casefold() for name in names})) == ("Press 1", "007", len(units))
    (tmp_path / "agent.yaml").write_text(starter_config("shared", ".", ["flow"], units), encoding="utf-8")
    assert assets(tmp_path / "agent.yaml") == names
    assert load_config(tmp_path / "agent.yaml").assets[2].inputs[0].topic == "plant/a%2Fb/sensors"


@pytest.mark.parametrize(
    ("flags", "message"), [(["--each-unit", "--ignore", "pump"], "--unit"), (["--jobs", "2"], "--each-unit")]
)
def test_a_fleet_flag_that_lacks_its_partner_is_named(tmp_path, flags, message):
    arguments = ["train", str(write_fleet(tmp_path, A=60)), "--out", str(tmp_path / "out"), *flags]
    assert message in str(CliRunner().invoke(foreshock, arguments).exception)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = train(write_fleet(tmp_path, A=60), tmp_path / "out", "--scheduler", address)
    assert f"no Dask scheduler answers at {address}" in str(done.exception)
