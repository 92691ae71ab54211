"""From a tag sheet to findings on a real broker, through answers and a kill, and back to the same findings offline."""

import json

import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_trainer.data.dataset.splits import keep_rows
from support.agents import SENSORS, STATE, AgentProcess, asset, without_repeats, write_config
from support.brokers import wait_until
from support.commands import foreshock, save
from support.machines import PUMP, pump

FINDINGS, EVENTS = "foreshock/asset/pm1/finding", "foreshock/asset/pm1/event"
COMMAND, REPLY = "foreshock/asset/pm1/command", "foreshock/asset/pm1/reply"
SHEET = """tag,description,units,part,role,kind,bad,matters,high_high
load,,%,,condition,,,,
ambient,,°C,,condition,,,,
current,,A,,ignore,,,,500
bearing,Drive end bearing,°C,drive end,watch,temperature,high,3,
oil,,°C,,ignore,,,,
winding1,,°C,motor,watch,temperature,high,3,
winding2,,°C,motor,watch,temperature,high,3,
vibration,,mm/s,casing,watch,vibration,high,0.5,
"""
TRAINED, FAULTS_AT, ANSWER_AT, KILL_AT, DANGER_AT, END = 3000, 300, 450, 480, 550, 600


def rows_with_two_faults(history):
    """The bearing runs 10 °C hot and the vibration rises by half. Later the current passes its limit."""
    values = history.values[TRAINED:].copy()
    values[FAULTS_AT:, PUMP.index("bearing")] += 10
    values[FAULTS_AT + 30 :, PUMP.index("vibration")] += 1.2
    values[DANGER_AT:, PUMP.index("current")] += 600
    rows = []
    for time, row in zip(history.times[TRAINED:], values.round(3).tolist(), strict=True):
        rows.append({"time": format_time(time, "utc"), "failure": 0} | dict(zip(PUMP, row, strict=True)))
    return rows


def open_findings(state):
    return {finding["sensors"][0]["name"]: finding for finding in state["findings"]}


def test_two_faults_are_two_findings_that_are_answered_apart_and_outlast_a_kill(tmp_path, port, scada):
    history = pump(TRAINED + END)
    save(keep_rows(history, np.arange(TRAINED + END) < TRAINED), tmp_path / "history.csv")
    (tmp_path / "sheet.csv").write_text(SHEET, "utf-8")
    flags = "--tags", tmp_path / "sheet.csv", "--ignore", "y"
    foreshock("train", tmp_path / "history.csv", *flags, "--out", tmp_path / "pm1")
    rows = rows_with_two_faults(history)

    def send(first, stop):
        scada.publish_all(SENSORS, rows[first:stop])
        return open_findings(scada.wait_for(STATE, time=rows[stop - 1]["time"]))

    with AgentProcess(write_config(tmp_path, port, commands=True, assets=[asset(record=True)])) as agent:
        both = send(0, ANSWER_AT)
        assert {name: (each["part"], each["severity"]) for name, each in both.items()} == {
            "bearing": ("drive end", "alert"),
            "vibration": ("casing", "alert"),
        }
        assert both["bearing"]["sensors"][0]["units"] == "°C"
        agent.kill()
        agent.start()
        ids = {name: each["finding_id"] for name, each in both.items()}
        assert {name: each["finding_id"] for name, each in send(ANSWER_AT, ANSWER_AT + 5).items()} == ids

        scada.publish(COMMAND, {"id": "1", "action": "accept", "finding_id": ids["vibration"]})
        assert scada.wait_for(REPLY, id="1")["ok"]
        scada.publish_all(SENSORS, rows[ANSWER_AT + 5 : KILL_AT])
        agent.kill()
        agent.start()
        left = send(KILL_AT, END)
        assert {name: each["severity"] for name, each in left.items()} == {"bearing": "alert", "current": "danger"}
        assert (left["bearing"]["finding_id"], scada.received(STATE)[-1]["alarm"]) == (ids["bearing"], True)
        agent.stop()

    recording = tmp_path / "state" / "recordings" / "pm1"
    for topic, flags in ((FINDINGS, ["--findings"]), (EVENTS, [])):
        offline = [json.loads(line) for line in foreshock("alarms", tmp_path / "pm1", recording, *flags).splitlines()]
        wait_until(lambda: len(without_repeats(scada.received(topic))) >= len(offline))  # noqa: B023
        assert without_repeats(scada.received(topic)) == offline

    # Under another name every id differs, and the recorded answer must still find its finding.
    renamed = foreshock("alarms", tmp_path / "pm1", recording, "--findings", "--asset", "other").splitlines()
    accepted = [each for each in map(json.loads, renamed) if each["reason"] == "accepted"]
    assert [each["sensors"][0]["name"] for each in accepted] == ["vibration"]
