"""Trained bundles in a real agent, fed by `foreshock replay` through a real broker."""

import json

from support.agents import EVENTS, SENSORS, STATE, AgentProcess, asset, write_config
from support.brokers import Client, wait_until
from support.bundles import START, sensor_names
from support.commands import foreshock, printed_events, save
from support.machines import failing, history_of, noise

DAY = 86400


def replay(file, port):
    foreshock("replay", file, "--broker", f"127.0.0.1:{port}", "--topic", SENSORS)


def test_the_agent_publishes_what_alarms_prints_for_a_paper_bundle(tmp_path, port):
    past = save(history_of(*failing(12)), tmp_path / "past.csv")
    unseen = save(history_of(*failing(5, seed=1), start=START + 9 * DAY), tmp_path / "unseen.csv")
    foreshock("train", past, "--failure", "y", "--horizon", "30min", "--method", "paper", "--out", tmp_path / "pm1")
    expected = printed_events(tmp_path / "pm1", unseen)
    assert sum(event["state"] == "raised" and event["rul"]["median"] >= 0 for event in expected) >= 2
    with Client(port, EVENTS) as scada, AgentProcess(write_config(tmp_path, port)):
        replay(unseen, port)
        wait_until(lambda: len(scada.messages) >= len(expected), what="the events")
        assert scada.received(EVENTS) == expected


def test_the_loop_of_record_train_compare_reload_and_alarm(tmp_path, port):
    recording, record = tmp_path / "state" / "recordings" / "pm1", {"sensors": sensor_names(6), "step": "60s"}
    healthy = noise(2880)
    healthy[1440:2500, 0] *= 4  # the second day shows that x1 can be rougher, which only the new bundle learns
    fault = noise(300, seed=1)
    fault[200:, 3] += 9
    config = write_config(tmp_path, port, assets=[asset(bundle=None, record=record)])
    with Client(port, "foreshock/#") as scada, AgentProcess(config) as agent:
        replay(save(history_of(healthy), tmp_path / "healthy.csv"), port)
        scada.wait_for(STATE, health="recording", time="2026-01-02T23:59:00Z")
        wait_until(lambda: any("02T23:59" in file.read_text() for file in recording.glob("*.csv")), what="the rows")

        foreshock("train", recording, "--until", "2026-01-02", "--false-alarms", "12/day", "--out", tmp_path / "old")
        foreshock("train", recording, "--like", tmp_path / "old", "--false-alarms", "1/week", "--out", tmp_path / "pm1")
        compared = json.loads(foreshock("compare", tmp_path / "old", tmp_path / "pm1", recording, "--json"))
        assert compared["trained_on"] == {"old": 0.5, "new": 1.0}
        assert compared["old"]["false_alarms"] > compared["new"]["false_alarms"] == 0

        write_config(tmp_path, port, assets=[asset(record=True)])
        agent.reload()
        replay(save(history_of(fault, start=START + 2 * DAY), tmp_path / "fault.csv"), port)
        raised = wait_until(lambda: scada.received(EVENTS), what="an alarm")[0]
    assert (raised["state"], raised["sensors"][0]["name"]) == ("raised", "x4")
    assert "2026-01-03T03:20" <= raised["time"] < "2026-01-03T03:30"
