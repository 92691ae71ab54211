"""What the first release stored, and the events that it gave. These fixtures are simulated, and never regenerated.

The pump's bundle has all three statistics, regimes and an RUL model. Its states were saved during an alarm.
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
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_trainer import api
from support.compatibility import assert_holds

FIXTURES = Path(__file__).parents[1] / "fixtures"
PUMP, SAVED_AFTER = FIXTURES / "pump-v1", 330
EVENTS = [json.loads(line) for line in (PUMP / "events.jsonl").read_text().splitlines()]
ROWS = [
    {name: cell if name == "time" else float(cell) for name, cell in row.items() if cell}
    for row in csv.DictReader((PUMP / "recording" / "2026-02-01_001.csv").read_text().splitlines()[1:])
]
LATER_EVENTS = [event for event in EVENTS if event["time"] >= ROWS[SAVED_AFTER]["time"]]


def test_a_bundle_gives_its_events_on_its_recording():
    assert_holds(api.alarms(PUMP / "pump", PUMP / "recording"), EVENTS)


def test_a_bundle_keeps_its_model_and_its_spec_attributes():
    bundle = api.load_bundle(PUMP / "pump")
    assert bundle.model_id == api.Bundle(bundle.spec, bundle.rul_model).model_id == EVENTS[0]["model"]
    assert_holds(bundle.spec, json.loads((PUMP / "spec-attributes.json").read_text()))


def test_a_monitor_goes_on_from_its_snapshot():
    monitor = api.Monitor(api.load_bundle(PUMP / "pump"), "pump")
    monitor.restore((PUMP / f"monitor-after-{SAVED_AFTER}-rows").read_bytes())
    assert monitor.state().alarm
    assert_holds([event for row in ROWS[SAVED_AFTER:] for event in monitor.feed(row["time"], row)], LATER_EVENTS)


def test_an_agent_goes_on_from_its_state_folder(tmp_path):
    shutil.copytree(PUMP, tmp_path, dirs_exist_ok=True)
    problems = Problems()
    durable = DurableFleet(load_config(tmp_path / "agent.yaml"), problems)
    for row in ROWS[SAVED_AFTER:]:
        durable.feed([("plant/pump/sensors", json.dumps(row).encode(), False, 7, False)])
    durable.outbox.rewind()
    assert_holds([msgspec.json.decode(payload) for _, _, payload in iter(durable.outbox.take, None)], EVENTS)
    assert problems.current() == []


@pytest.mark.parametrize(("name", "then"), json.loads((FIXTURES / "parameters-v1.json").read_text()).items())
def test_public_functions_keep_their_parameters(name, then):
    now = inspect.signature(operator.attrgetter(name)(api)).parameters
    positional = [each.name for each in now.values() if each.kind is not each.KEYWORD_ONLY]
    assert set(then) <= set(now)
    assert positional[: len(then)] == then[: len(positional)]
