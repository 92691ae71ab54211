"""Kills, outages and disk trouble. `python -m benchmarks.agent_faults` is the long form of the first test."""

import resource
import subprocess

import pytest

from support.agents import (
    EVENTS,
    SENSORS,
    STATE,
    STATUS,
    AgentProcess,
    expected_events,
    without_repeats,
    write_config,
)
from support.brokers import LOOPBACK, MOSQUITTO, Client, Mosquitto, wait_until
from support.bundles import faulty_rows
from support.commands import skip_unless_in_ci
from support.faults import STALL_SECONDS, run_through_faults


def test_events_through_faults_equal_those_of_the_alarms_command(tmp_path):
    received, expected, _ = run_through_faults(tmp_path, kills=3, broker_restarts=1, stalls=STALL_SECONDS[:1])
    assert len(expected) > 10
    assert without_repeats(received) == expected


def test_events_wait_for_a_separate_broker_through_a_kill_and_the_oldest_overflow(tmp_path, port, bundle):
    rows = faulty_rows()
    expected = expected_events(bundle, rows)
    output = Mosquitto(tmp_path)
    with output, Client(output.port, "foreshock/#", session="scada"):
        pass
    settings = {"output_broker": {"host": LOOPBACK, "port": output.port}, "outbox_limit": len(expected) - 2}
    with (
        AgentProcess(write_config(tmp_path, port, **settings)) as agent,
        Client(port, "foreshock/#") as gateway,
    ):
        gateway.publish_all(SENSORS, rows)
        agent.wait_for_rows(len(rows))
        agent.wait_for_problem(f"No connection to broker {LOOPBACK}:{output.port}")
        agent.wait_for_problem("outbox is full")
        agent.kill()
        agent.start()
        with output, Client(output.port, "foreshock/#", session="scada") as scada:
            assert scada.wait_for(STATUS, status="online")["counters"]["events_dropped"] == 2
            assert scada.received(EVENTS) == expected[2:]
            agent.kill()
            scada.wait_for(STATUS, status="offline")
        assert not gateway.messages


def test_starts_with_the_broker_down_and_subscribes_again_when_it_forgets(tmp_path, bundle):
    broker, rows = Mosquitto(tmp_path), faulty_rows(40)
    with AgentProcess(write_config(tmp_path, broker.port)).start(wait=False) as agent:
        assert agent.wait_for_problem("Connection refused").agent.status == "offline"
        for part in (rows[:20], rows[20:]):
            with broker, Client(broker.port, "foreshock/#") as scada:
                scada.wait_for(STATUS, status="online")
                scada.publish_all(SENSORS, part)
                scada.wait_for(STATE, time=part[-1]["time"])
            (broker.folder / "mosquitto.db").unlink()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_alarms_flow_with_damaged_files_and_a_full_disk_and_saving_resumes(tmp_path, port, bundle, scada):
    if MOSQUITTO is None:
        skip_unless_in_ci("the embedded broker marks the samples that it queued as retained")
    rows = faulty_rows(400)
    (tmp_path / "state").mkdir()
    for name in ("snapshot", "outbox.sqlite"):
        (tmp_path / "state" / name).write_bytes(b"garbage" * 1000)
    # The log goes nowhere, as the limit on file size would stop it too.
    with AgentProcess(write_config(tmp_path, port), stderr=subprocess.DEVNULL) as agent:
        agent.wait_for_problem("snapshot is damaged")
        agent.wait_for_problem("outbox.sqlite is damaged")
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        scada.publish_all(SENSORS, rows[:265])
        scada.wait_for(STATE, time=rows[264]["time"], alarm=True)
        wait_until(lambda: sum("cannot be written" in text for text in scada.wait_for(STATUS)["problems"]) == 3)

        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        agent.wait_for(lambda report: not any("cannot be written" in text for text in report.agent.problems))
        agent.kill()
        scada.publish_all(SENSORS, rows[265:])
        agent.start()
        scada.wait_for(STATE, time=rows[-1]["time"])
    assert without_repeats(scada.received(EVENTS)) == expected_events(bundle, rows)
