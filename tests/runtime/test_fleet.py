"""What keeps a large site cheap, and that it costs no event."""

import json
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from foreshock_agent.basics.problems import Problems
from foreshock_agent.bundle import write_bundle
from foreshock_agent.mqtt.publisher import Topics
from foreshock_agent.runtime.config import load_config
from foreshock_agent.runtime.durable import DurableFleet
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.status import assets as asset_states
from foreshock_agent.storage.journal import Batch
from foreshock_agent.storage.snapshot import Snapshot, commit_draft, read_snapshot, write_draft
from support.agents import SENSORS, asset, write_config
from support.bundles import START, faulty_rows, small_spec
from support.sparkplug import payload

ROWS = faulty_rows(66)
NODE = {"topic": "spBv1.0/plant/NDATA/gw", "format": "sparkplug"}


def config(folder, *assets):
    return load_config(write_config(folder, 1883, assets=list(assets)))


def send(fleet, *messages, topic=SENSORS, now=START, retained=False):
    raw = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in messages]
    fleet.apply(Batch(0, now, [(topic, each, retained, 0) for each in raw]))


def test_a_tick_visits_only_the_assets_that_wait(tmp_path, bundle):
    fleet = Fleet(config(tmp_path, asset(), asset("pm2")), Problems())
    send(fleet, *ROWS[:20], topic="plant/pm2/sensors")
    send(fleet, *ROWS[:20], {"time": ROWS[20]["time"], "x1": 10})
    fleet.apply(Batch(0, START + 1, tick=True))
    assert [each.name for each in fleet.results.waiting] == ["pm1"]
    fleet.apply(Batch(0, START + 100, tick=True))
    assert (fleet.assets["pm1"].monitor.rows, fleet.results.waiting) == (21, {})


def test_a_reload_keeps_unchanged_assets_and_carries_the_others_over(tmp_path, bundle):
    durable = DurableFleet(config(tmp_path, asset(), asset("pm2", inputs=[{"topic": SENSORS}])), Problems())
    send(durable.fleet, *ROWS[:63])
    before = dict(durable.fleet.assets)
    durable.reload(config(tmp_path, asset(), asset("pm2", inputs=[{"topic": SENSORS}], grace="3s")))
    send(durable.fleet, *ROWS[63:])
    after = durable.fleet.assets
    assert [after[name] is before[name] for name in before] == [True, False]
    assert [(each.monitor.rows, each.monitor.alarm) for each in after.values()] == [(66, True)] * 2


@pytest.mark.parametrize(("count", "setting", "quiet"), [(1, 1.0, 1), (1, 30.0, 30), (2500, 1.0, 10)])
def test_quiet_states_thin_out_and_a_standing_alarms_do_not(tmp_path, bundle, monkeypatch, count, setting, quiet):
    clock, sent = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(asset_states, "time", SimpleNamespace(monotonic=lambda: clock.now, time=lambda: START))
    publisher = SimpleNamespace(topics=Topics("f", "a"), retain=lambda *_: sent.append(clock.now))
    fleet = Fleet(config(tmp_path, asset()), Problems())
    machine, states = fleet.assets["pm1"], asset_states.StatePublisher("a", publisher, None, setting)
    states.start_over(
        [machine.state(START), *(asset_states.AssetState(asset=f"{n}", health="ok") for n in range(1, count))]
    )
    for clock.now, row in enumerate(ROWS):
        send(fleet, row)
        while fleet.results.changes:
            states.publish(fleet.results.changes.pop(0))
        states.schedule(machine)
        states.publish_due()
    healthy = [time for time in sent if 10 <= time < 60]
    assert len(healthy) == pytest.approx(50 / quiet, abs=1)
    assert sent[-4:] == [62, 63, 64, 65]


def test_a_snapshot_of_many_monitors_reads_back(tmp_path):
    snapshot = Snapshot(7, {f"m{n}": bytes([n]) for n in range(250)}, fingerprints=[1])
    size = write_draft(tmp_path / "snapshot", snapshot)
    commit_draft(tmp_path / "snapshot")
    assert size == (tmp_path / "snapshot").stat().st_size
    assert read_snapshot(tmp_path / "snapshot") == snapshot


def test_samples_that_an_input_cannot_use_are_counted_by_asset_and_cause(tmp_path, bundle):
    fleet = Fleet(config(tmp_path, asset(inputs=[{"topic": SENSORS}, NODE])), Problems())
    send(fleet, ROWS[0], retained=True)
    send(fleet, {"time": "noon", "x1": 1, "x2": 2}, b"{")
    old = {"name": b"x1", "double_value": 1, "is_historical": True}
    send(fleet, payload(1, old, {"alias": 9, "double_value": 1}), topic=NODE["topic"])
    unused = fleet.assets["pm1"].state(START).unused
    assert unused == {"retained": 4, "bad_time": 2, "malformed": 1, "historical": 1, "before_birth": 1}
    assert "`rebirth: true`" in fleet.router.problems()[0]


class Node:
    """A Sparkplug node that feeds a real monitor, with x3 always changing."""

    def __init__(self, folder):
        self.fleet, self.seq = Fleet(config(folder, asset(inputs=[NODE])), Problems()), 0

    def say(self, kind, second, **values):
        self.seq = 0 if kind == "NBIRTH" else self.seq + 1
        metrics = [
            {"name": name.encode(), "datatype": 10} | ({"is_null": True} if value is None else {"double_value": value})
            for name, value in values.items()
        ]
        message = payload(self.seq, *metrics, time=START + second)
        send(self.fleet, message, topic=f"spBv1.0/plant/{kind}/gw", now=START + second)

    def faults_after_a_while(self):
        for minute in range(1, 20):
            self.say("NDATA", 60 * minute, x3=30 + minute % 3)
        return self.fleet.assets["pm1"].state(START + 1200).faults


@pytest.fixture
def node(tmp_path):
    sensors = tuple(replace(sensor, stuck_rows=0) for sensor in small_spec().sensors)
    write_bundle(tmp_path / "pm1", replace(small_spec(), sensors=sensors), None)
    node = Node(tmp_path)
    node.say("NBIRTH", 0, x1=10, x2=20, x3=30, y=0)
    return node


def test_a_bad_reading_that_is_not_first_in_its_row_is_held(node):
    node.say("NDATA", 40, x1=11)
    node.say("NDATA", 41, x1=None)
    assert node.faults_after_a_while() == {"x1": "bad"}


def test_a_second_birth_in_a_closed_row_leaves_steady_metrics_good(node):
    assert node.fleet.assets["pm1"].monitor.rows == 1
    node.say("NBIRTH", 5, x1=10, x2=20, x3=30, y=0)
    assert node.faults_after_a_while() == {}
