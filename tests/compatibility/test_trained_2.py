"""Bundles of format 2 as `train` wrote them, and all that an agent stored and published while it ran them.

They are simulated, and never regenerated. The pump learnt from no failures. A warm bearing is accepted; vibration is
labelled, shelved until it is raised again, and repaired; a drift in the oil is shelved and unshelved. The line learnt
from failures, and has an LSTM. Each state folder is what a kill left during an alarm that followed an answer.
"""

import csv
import inspect
import json
import operator
import shutil
from pathlib import Path

import msgspec
import pytest

from foreshock_agent.basics.problems import Problems
from foreshock_agent.runtime.answers import BY_MQTT
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_trainer import api
from support.compatibility import assert_holds

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRAINED = FIXTURES / "trained-v2"
KILLED_AFTER_ROWS = {"pump": 300, "line": 415}


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def recorded_rows(name):
    rows = []
    for file in sorted((TRAINED / name / "recording").glob("*.csv")):
        for cells in csv.DictReader(file.read_text().splitlines()[1:]):
            time = cells.pop("time")
            rows.append({"time": time} | {tag: float(cell) for tag, cell in cells.items() if cell})
    return rows


def recorded_answers(name):
    """Each answer, by the time of the row that it followed."""
    entries = json_lines(TRAINED / name / "recording" / "commands.jsonl")
    return {entry["time"]: entry["command"] for entry in entries}


def stored_events(name):
    return json_lines(TRAINED / name / "events.jsonl")


def play(agent, name, rows):
    """Feed the rows and the answers that came between them. Returns the events in the outbox."""
    answers = recorded_answers(name)
    for row in rows:
        agent.feed([(f"plant/{name}", json.dumps(row).encode(), False, 0, False)])
        if answer := answers.get(row["time"]):
            agent.feed([(BY_MQTT + name, json.dumps(answer).encode(), False, 0, False)])
            ((_, reply),) = agent.fleet.commands.take_replies()
            assert json.loads(reply) == {"id": answer["id"], "ok": True}
    agent.outbox.rewind()
    messages = [msgspec.json.decode(payload) for _, _, payload in iter(agent.outbox.take, None)]
    return [message for message in messages if "finding_id" not in message]


@pytest.mark.parametrize("name", ["pump", "line"])
def test_a_bundle_gives_its_events_on_its_recording_and_answers(name):
    assert_holds(api.alarms(TRAINED / name / name, TRAINED / name / "recording"), stored_events(name))


@pytest.mark.parametrize("name", ["pump", "line"])
def test_an_agent_gives_the_same_events_and_replies_from_the_start(tmp_path, name):
    shutil.copytree(TRAINED / name, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("state"))
    agent = DurableFleet(load_config(tmp_path / "agent.yaml"), Problems())
    assert_holds(play(agent, name, recorded_rows(name)), stored_events(name))


@pytest.mark.parametrize("name", ["pump", "line"])
def test_an_agent_goes_on_from_its_state_folder(tmp_path, name):
    shutil.copytree(TRAINED / name, tmp_path, dirs_exist_ok=True)
    problems = Problems()
    agent = DurableFleet(load_config(tmp_path / "agent.yaml"), problems)
    later_rows = recorded_rows(name)[KILLED_AFTER_ROWS[name] :]
    assert agent.fleet.assets[name].monitor.alarm
    assert_holds(play(agent, name, later_rows), stored_events(name))
    assert problems.current() == []


@pytest.mark.parametrize(
    ("name", "rows"), [("pump", 300), ("pump", 340), ("line", 415)], ids=["in alarm", "shelved", "with an RUL"]
)
def test_a_monitor_goes_on_from_its_snapshot_until_the_next_answer(name, rows):
    monitor = api.Monitor(api.load_bundle(TRAINED / name / name), name)
    monitor.restore((TRAINED / name / f"monitor-after-{rows}-rows").read_bytes())
    state = json.loads((TRAINED / name / "states.json").read_text())[str(rows)]
    assert_holds(monitor.state(), state)

    saved_at = state["time"]
    answered_at = min(time for time in recorded_answers(name) if time > saved_at)
    events = []
    for row in recorded_rows(name):
        if saved_at < row["time"] <= answered_at:
            events += monitor.feed(row["time"], row)
    *expected, cleared_by_the_answer = [each for each in stored_events(name) if saved_at < each["time"] <= answered_at]
    assert expected
    assert cleared_by_the_answer["state"] == "cleared"
    assert_holds(events, expected)


@pytest.mark.parametrize(("name", "then"), json.loads((FIXTURES / "parameters-v2.json").read_text()).items())
def test_public_functions_keep_the_parameters_that_they_gained(name, then):
    assert set(then) <= set(inspect.signature(operator.attrgetter(name)(api)).parameters)
