"""A state folder whose monitors have format 2, as a kill left it. It is simulated, and never regenerated.

The bundle has expected values and levels. An alarm stood and had been labelled, one gateway's clock was 30 s ahead,
a row was half complete, and a second asset only recorded. The journal goes on for a few rows after the snapshot.
"""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.runtime.answers import BY_MQTT
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_trainer.data.history import ReadOptions, read_history

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state-v2"
EVENTS = [json.loads(line) for line in (FIXTURE / "events.jsonl").read_text().splitlines()]


@pytest.fixture
def durable(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    return DurableFleet(load_config(tmp_path / "agent.yaml"), Problems())


def test_an_agent_goes_on_from_its_state_folder(tmp_path, durable):
    for message in (FIXTURE / "later-messages.jsonl").read_bytes().splitlines():
        durable.feed([("plant/pm1", message, False, 0, False)])
    durable.outbox.rewind()
    events = [json.loads(payload) for _, _, payload in iter(durable.outbox.take, None)]
    assert [(each["id"], each["reason"], each["wmd"]) for each in events] == [
        (each["id"], each["reason"], pytest.approx(each["wmd"], rel=1e-3)) for each in EVENTS
    ]
    durable.fleet.flush_recordings()
    for name, asset in durable.fleet.assets.items():
        assert asset.monitor.unused_samples() == {}
        assert "30 s ahead" in asset.monitor.problems(None)[0]
        assert len(read_history([tmp_path / "state" / "recordings" / name], ReadOptions()).times) == 160


def test_a_commands_id_is_still_taken(durable):
    durable.feed([(BY_MQTT + "pm1", b'{"id": "c1", "action": "accept"}', False, 0, False)])
    ((_, reply),) = durable.fleet.commands.take_replies()
    assert (json.loads(reply)["ok"], durable.fleet.assets["pm1"].monitor.alarm) == (False, True)


def test_newer_rows_and_commands_are_refused_by_name(durable):
    saved = durable.fleet.snapshot()
    for part, restore in [
        (saved.aligners["logger"], durable.fleet.assets["logger"].monitor.restore),
        (saved.commands, durable.fleet.commands.restore),
    ]:
        with pytest.raises(InputError, match="format 9, newer"):
            restore(msgspec.msgpack.encode(msgspec.msgpack.decode(part) | {"format": 9}))
