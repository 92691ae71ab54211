"""What each command does to the alarms, under a bundle of each format, live and from the recording."""

import itertools
import json
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import load_bundle
from foreshock_agent.messages.command import Command
from foreshock_agent.monitor.score.answers import obey
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_trainer import api
from support.agents import asset
from support.bundles import START, write_level_bundle
from support.commanded import CommandedAgent

FIXTURES = Path(__file__).parents[1] / "fixtures"


class Machine(CommandedAgent):
    """Its first sensor is `fault` deviations too high."""

    def __init__(self, folder, **settings):
        super().__init__(folder, **settings)
        self.bundle, self.row, self.fault = load_bundle(folder / "pm1"), 0, 0.0
        self.rng, self._ids = np.random.default_rng(0), itertools.count()

    def run(self, count, fault=None):
        """The states and reasons of the raises and clears that came of it."""
        spec, before = self.bundle.spec, len(self.events)
        self.fault = self.fault if fault is None else fault
        means = spec.regimes[0].mean if spec.regimes else [sensor.mean for sensor in spec.sensors]
        values = self.rng.normal(means, 1.0, (count, len(means))) + self.fault * (np.arange(len(means)) == 0)
        self.feed(
            {"time": self.time(self.row + n), "grade": 1, "y": 0} | dict(zip(spec.sensor_names, row, strict=True))
            for n, row in enumerate(values.round(3).tolist())
        )
        self.row += count
        return [event["state"] for event in self.events[before:] if event["state"] != "updated"]

    def time(self, row):
        return format_time(START + 60 * row, self.bundle.spec.clock)

    def answer(self, action, **fields):
        return self.send(id=str(next(self._ids)), action=action, **fields)


@pytest.fixture(params=[1, 2], ids="format {}".format)
def machine(request, tmp_path):
    """With a lasting fault, and its alarm standing."""
    if request.param == 1:
        shutil.copytree(FIXTURES / "pump-v1" / "pump", tmp_path / "pm1")
        spec = tmp_path / "pm1" / "spec.yaml"  # trained to spend a false alarm a day
        spec.write_text(spec.read_text().replace("threshold: 1.6", "threshold: 3.6"))
    else:
        write_level_bundle(tmp_path / "pm1")
    machine = Machine(tmp_path)
    assert (machine.run(60), machine.run(60, fault=10)) == ([], ["raised"])
    return machine


def test_accepted_levels_stay_clear_and_further_movement_alarms(machine):
    assert machine.answer("accept")["ok"]
    assert (machine.events[-1]["reason"], machine.state.alarm) == ("accepted", False)
    machine.kill_and_start()
    assert machine.run(400) == []
    assert machine.run(30, fault=20) == ["raised"]
    assert machine.send(id="0", action="accept")["ok"]  # delivered again
    assert machine.run(30) == []
    assert machine.state.alarm


@pytest.mark.parametrize("level", [0, 3])
def test_a_repair_starts_afresh_and_is_no_failure(machine, level):
    machine.answer("repaired")
    assert (machine.events[-1]["reason"], machine.state.alarm) == ("repaired", False)
    assert machine.run(100, fault=level) == []
    counts = machine.durable.fleet.assets["pm1"].monitor._scorer.memory.state[0]
    assert (counts["failures"], counts["age"]) == (0, 99)
    assert machine.run(30, fault=level + 10) == ["raised"]


def test_a_shelve_ends_by_itself_on_the_samples_clock(machine):
    machine.answer("shelve", **{"for": "2h"})
    assert (machine.events[-1]["reason"], machine.state.alarm) == ("shelved", False)
    machine.kill_and_start()
    assert machine.run(119) == []
    assert machine.state.shelved_until == machine.time(239)
    assert machine.state.wmd > machine.state.threshold
    assert (machine.run(3), machine.state.shelved_until) == (["raised"], None)
    machine.answer("shelve", **{"for": "2h"})
    machine.answer("unshelve")
    assert machine.run(3) == ["raised"]


def test_an_answer_to_an_earlier_alarm_does_not_clear_a_later_one(machine):
    for action in ("accept", "shelve"):
        assert not machine.answer(action, alarm_id="earlier", **{"for": "1h"})["ok"]
    assert machine.answer("accept", alarm_id=machine.state.alarm_id)["ok"]


@pytest.mark.parametrize("length", ["0s", "8", 8, "-1h", "91d", "for ever"])
def test_a_shelve_must_have_an_end(tmp_path, bundle, length):
    assert "`for`" in Machine(tmp_path).answer("shelve", **{"for": length})["error"]


def test_a_shelve_counts_from_the_first_row_and_is_no_longer_for_a_clock_that_goes_back(tmp_path):
    write_level_bundle(tmp_path / "pm1")
    scorer = Scorer(load_bundle(tmp_path / "pm1"), "pm1")
    obey(scorer, Command("1", "shelve", duration="100min"))
    slots = np.r_[9000:9050, 0:60]
    rows = np.random.default_rng(0).normal([20, 20, 30, 0], [1, 1, 1, 0], (len(slots), 4))
    assert min(scorer.score_rows(slots, 60.0 * slots, rows)) == 99


def test_alarms_on_the_recording_gives_the_live_events(machine):
    for _ in range(40):
        action = machine.rng.choice(["accept", "repaired", "shelve", "unshelve"]).item()
        machine.answer(action, **{"for": "20min"})
        for fault in (machine.fault, 10 - machine.fault):
            machine.run(machine.rng.choice([0, 1, 30, 30]), fault)
        if machine.rng.random() < 0.2:
            machine.kill_and_start()
    assert {"accepted", "repaired", "shelved"} <= {event["reason"] for event in machine.events}
    assert json.loads(msgspec.json.encode(api.alarms(machine.bundle, machine.recording))) == machine.events


def test_a_recording_in_format_2_opens_and_a_later_one_is_refused(tmp_path):
    fixture = shutil.copytree(FIXTURES / "recording-v2", tmp_path / "recording")
    events = api.alarms(FIXTURES / "pump-v1" / "pump", fixture)
    assert [event.reason for event in events if event.state == "cleared"] == ["shelved", "accepted", "repaired"]
    log = fixture / "commands.jsonl"
    log.write_text(log.read_text().replace('"format":2', '"format":3'))
    with pytest.raises(InputError, match=r"commands\.jsonl, line 1: it has format 3"):
        api.alarms(FIXTURES / "pump-v1" / "pump", fixture)


@pytest.mark.parametrize(
    ("clock", "interval", "count"), [("utc", "10min", 3), ("counter", "600", 3), ("utc", "off", 0)]
)
def test_sensors_are_published_at_their_interval_on_the_samples_clock(tmp_path, clock, interval, count):
    write_level_bundle(tmp_path / "pm1", clock=clock)
    machine = Machine(tmp_path, assets=[asset(publish_sensors=interval)])
    machine.run(30, fault=5)
    messages = machine.durable.fleet.results.readings
    assert [message.time for message in messages] == [machine.time(10 * n) for n in range(count)]
    for x1 in (message.sensors["x1"] for message in messages):
        assert (x1.low, x1.expected, x1.high) == (7, 10, 13)
        assert 12 < x1.value < 18
