"""A bundle and a monitor's state of format 3, and what they gave. They are simulated, and never regenerated.

The pump has a tag sheet with parts and a fixed limit, a meter, an angle and a probe's error code. In its rows the
current steps up, a winding and then the bearing heat, and the load drops out. The state was saved with the current
accepted, the winding shelved and the bearing's repair being checked.
"""

import json
from pathlib import Path

import msgspec
import pytest

from foreshock_agent.bundle import load_bundle
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.evaluate.alarms import said_of
from support.compatibility import assert_holds
from support.watching import Watch

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED_ROW = 300


@pytest.fixture(scope="module")
def pump():
    return load_bundle(FIXTURES / "bundle-v3" / "pump")


@pytest.fixture(scope="module")
def rows():
    return read_history([FIXTURES / "bundle-v3" / "rows.csv"], ReadOptions())


def assert_are_stored(messages, file):
    stored = [json.loads(line) for line in (FIXTURES / file).read_text().splitlines()]
    assert_holds(json.loads(msgspec.json.encode(messages)), stored)


def test_a_bundle_gives_its_events_and_findings(pump, rows):
    said = said_of(pump, rows, "pump")
    assert_are_stored([event for _, event in said.events], "bundle-v3/events.jsonl")
    assert_are_stored(said.findings, "bundle-v3/findings.jsonl")


def test_a_monitor_goes_on_from_its_state(pump, rows):
    watch = Watch(pump, rows)
    watch.monitor.restore((FIXTURES / "state-v3" / "monitor.state").read_bytes())
    watch.row = SAVED_ROW
    assert watch.state.shelved_until is not None
    assert list(watch.state.repairs.values()) == ["checking"]
    watch.run_to()
    assert_are_stored(watch.events, "state-v3/events.jsonl")
    assert_are_stored(watch.messages, "state-v3/findings.jsonl")
