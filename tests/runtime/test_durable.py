"""What survives a stop at any moment. A copy of the state folder stands for what a kill leaves."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.storage import snapshot, store
from support.agents import SENSORS, asset, expected_events, write_config
from support.bundles import faulty_rows

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state-v1"
ROWS = faulty_rows(200)


@pytest.fixture
def problems():
    return Problems()


@pytest.fixture
def start(tmp_path, bundle, problems):
    """Opens a durable on the state folder of this name, or on a copy of the last one's as it is now."""
    folders = []

    def start(name=None, **settings):
        if name is None:
            name = f"state{len(folders)}"
            if folders:
                shutil.copytree(tmp_path / folders[-1], tmp_path / name)
        folders.append(name)
        return DurableFleet(load_config(write_config(tmp_path, 1883, state_dir=name, **settings)), problems)

    return start


def feed(durable, rows, topic=SENSORS, again=False):
    for row in rows:
        durable.feed([(topic, json.dumps(row).encode(), False, 7, again)])


def waiting(durable):
    durable.outbox.rewind()
    return [json.loads(payload) for _, _, payload in iter(durable.outbox.take, None)]


@pytest.mark.parametrize("committed", [True, False])
def test_a_kill_neither_loses_nor_repeats_an_event(start, bundle, committed):
    durable = start()
    for first in range(0, 200, 13):
        feed(durable, ROWS[first : first + 13])
        if committed:
            durable.commit()
        durable = start()
    assert waiting(durable) == expected_events(bundle, ROWS)


def test_delivered_events_are_not_replayed(start):
    durable = start()
    feed(durable, ROWS[:90])
    durable.commit()
    for number, _, _ in iter(durable.outbox.take, None):
        durable.outbox.remove(number)
    durable.outbox.save()
    assert waiting(start()) == []


def test_redelivered_messages_are_skipped_even_after_a_kill(start):
    feed(start(), ROWS[:30])
    durable = start()
    feed(durable, ROWS[10:35], again=True)
    assert (durable.counters()["messages_redelivered"], durable.counters()["samples_late"]) == (20, 0)
    assert durable.fleet.assets["pm1"].monitor.rows == 35


def test_snapshots_keep_the_journal_short(start, bundle, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MAX_JOURNAL_BYTES", 1000)
    durable = start("state")
    for row in ROWS[:170]:
        feed(durable, [row])
        durable.maintain()
    assert max(tmp_path.glob("state/journal*")).name > f"journal_{1:016d}"
    durable.close()
    assert [file.stat().st_size for file in tmp_path.glob("state/journal*")] == [0]
    durable = start("state")
    feed(durable, ROWS[170:])
    assert waiting(durable) == expected_events(bundle, ROWS)


@pytest.mark.parametrize(("damage", "reported"), [(lambda raw: raw[:-5], 0), (lambda raw: raw[:-1] + b"?", 1)])
def test_a_journal_is_read_up_to_its_damage(start, tmp_path, problems, damage, reported):
    feed(start("state"), ROWS[:30])
    (journal,) = tmp_path.glob("state/journal*")
    journal.write_bytes(damage(journal.read_bytes()))
    assert start().fleet.assets["pm1"].monitor.rows == 29
    assert sum("damaged" in problem for problem in problems.current()) == reported


def test_an_asset_keeps_its_state_while_its_bundle_is_refused(start):
    durable = start("state")
    feed(durable, ROWS[:65])
    durable.close()
    start("state", assets=[asset(bundle="none"), asset("pm2")]).close()
    assert start("state").fleet.assets["pm1"].monitor.alarm


def test_one_assets_error_does_not_stop_another(start, bundle, problems):
    durable = start(assets=[asset("bad", inputs=[{"topic": SENSORS}]), asset()])
    durable.fleet.assets["bad"].monitor.score = lambda *_: 1 / 0
    feed(durable, ROWS)
    assert waiting(durable) == expected_events(bundle, ROWS)
    assert [state.health for state in durable.fleet.results.changes if state.asset == "bad"][-1] == "error"
    assert "ZeroDivisionError" in problems.current()[0]


def test_an_error_in_recording_costs_no_alarm(start, bundle, problems):
    durable = start()
    durable.fleet.assets["pm1"].monitor.on_row = lambda *_: 1 / 0
    feed(durable, ROWS)
    assert waiting(durable) == expected_events(bundle, ROWS)
    assert "ZeroDivisionError" in problems.current()[0]


def test_a_state_folder_serves_one_agent(start):
    start("state")
    with pytest.raises(InputError, match="another agent is using it"):
        start("state")


def test_a_newer_snapshot_is_refused_and_kept(start, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(snapshot, "FORMAT_VERSION", 2)
        start("state").close()
    with pytest.raises(InputError, match="snapshot: format 2 is newer"):
        start("state")
    assert (tmp_path / "state" / "snapshot").exists()


def test_a_newer_outbox_is_refused(start, tmp_path):
    start("state").close()
    with closing(sqlite3.connect(tmp_path / "state" / "outbox.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="format 2 is newer"):
        start("state")


def test_state_of_format_1_is_still_read(tmp_path, problems):
    """The fixture's snapshot is from row 63, during an alarm, and its journal goes on to row 65."""
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    durable = DurableFleet(load_config(tmp_path / "agent.yaml"), problems)
    monitor = durable.fleet.assets["pm1"].monitor
    assert (monitor.rows, monitor.alarm, problems.current()) == (65, True, [])
    feed(durable, ROWS[65:])
    events, expected = waiting(durable), expected_events(monitor.bundle, ROWS)
    for sensor in (sensor for event in events + expected for sensor in event["sensors"]):
        sensor["value"] = sensor["expected"] = None  # that format stored neither for its standing alarm
    assert events == expected
