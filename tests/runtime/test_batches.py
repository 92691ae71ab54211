"""How the broker happens to divide a backlog into batches changes nothing that is said or recorded."""

import itertools
import json

import pytest

from foreshock_agent.basics.problems import Problems
from foreshock_agent.bundle import write_bundle
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.storage.journal import Batch
from support.agents import SENSORS, asset, write_config
from support.bundles import START, default_spec, faulty_rows

ROWS, NOW = 700, START + 365 * 86400
ACKNOWLEDGED_AT = 65


def backlog():
    """Faults and failures, a spell of invalid readings, a sensor that falls silent, a late sample and an answer."""
    rows = faulty_rows(ROWS)
    for row in rows[110:140:5]:
        row["x2"] = -9999
    for row in rows[210:240]:
        del row["x3"]
    late = {"time": rows[320]["time"], "x3": rows[320].pop("x3")}
    rows.insert(330, late)
    messages = [(SENSORS, json.dumps(row).encode(), False, 0) for row in rows]
    messages.insert(ACKNOWLEDGED_AT, ("#command/pm1", b'{"id": "1", "action": "acknowledge"}', False, 0))
    return messages


def said(folder, size):
    write_bundle(folder / "pm1", default_spec(), None)
    settings = asset(record=True, publish_sensors="10min")
    fleet = Fleet(load_config(write_config(folder, 1883, assets=[settings])), Problems())
    messages = backlog()
    for first in range(0, len(messages), size):
        fleet.apply(Batch(first, NOW, messages[first : first + size]))
    fleet.flush_recordings()
    results = fleet.results
    conditions = [(state.health, state.alarm) for state in results.changes]
    return {
        "events": results.events,
        "findings": results.findings,
        "readings": results.readings,
        "conditions": [condition for condition, _ in itertools.groupby(conditions)],
        "last findings": results.changes[-1].findings,
        "recording": {file.name: file.read_bytes() for file in folder.rglob("recordings/pm1/*")},
    }


@pytest.mark.parametrize("size", [7, 100, 1000])
def test_a_backlog_in_batches_gives_what_it_gives_a_message_at_a_time(tmp_path, size):
    one_at_a_time = said(tmp_path / "one", 1)
    assert said(tmp_path / "many", size) == one_at_a_time
    assert {("sensor_fault", False), ("ok", True)} <= set(one_at_a_time["conditions"])
    assert any(finding.acknowledged_by is not None for finding in one_at_a_time["findings"])
    assert len(one_at_a_time["readings"]) >= ROWS / 10
    assert one_at_a_time["recording"]
