"""The agent's part, in process: each payload goes the way that the receiver and the main loop take it."""

import base64
import functools
import json
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest

from foreshock_agent.basics.problems import Problems
from foreshock_agent.runtime.answers import BY_MQTT
from foreshock_agent.runtime.config import Config
from foreshock_agent.runtime.fleet import MEASURED, Fleet
from foreshock_agent.storage.journal import Batch
from foreshock_agent.vibration.payloads import MAX_BYTES
from foreshock_agent.vibration.receiver import Routes
from foreshock_kernels.vibration.features import Orders, analyse
from foreshock_trainer.workflows.demo import fan
from foreshock_trainer.workflows.vibration.simulation import Defect, Machine, simulate

START, EVERY, RPM = 1_772_352_000, 600, 1482
MACHINE = Machine(sample_rate=8_000, resonance=2_500)
BEARING = {"outer": 3.585, "inner": 5.415, "ball": 2.357, "cage": 0.398}
CHANNEL = {"name": "de", "topic": "fan/de", "sample_rate": 8_000, "encoding": "float32", "bearing": BEARING, "rpm": RPM}


@functools.cache
def wave(level=0.0, **machine):
    defect = Defect(BEARING["outer"], level) if level else None
    return simulate(replace(MACHINE, **machine), np.random.default_rng(0), defect).astype("<f4")


STOPPED = wave(noise=0.002, unbalance=0, misalignment=0)


class Rig:
    def __init__(self, folder, *channels, **asset):
        asset = {"name": "fan", "waveforms": list(channels or [CHANNEL])} | asset
        settings = {"agent_id": "a", "broker": {"host": "127.0.0.1"}, "state_dir": str(folder), "assets": [asset]}
        self.config, self.time = msgspec.convert(settings, Config), START
        self.restart(None)

    def restart(self, snapshot):
        self.fleet = Fleet(self.config, Problems())
        self.asset = self.fleet.assets["fan"]
        self.routes = Routes({"fan": self.asset.waveforms})
        if snapshot:
            self.fleet.restore(snapshot)

    def measure(self, payload, topic="fan/de"):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        return [measurement for _, measurement in self.routes.measure(topic, payload, self.time)]

    def apply(self, topic, payload):
        self.fleet.apply(Batch(0, self.time, [(topic, payload, False, 0)], tick=True))
        assert not self.asset.errors

    def send(self, *waves, topic="fan/de"):
        """Gives the state and cause of each finding's message, but for updates."""
        for samples in waves:
            self.time += EVERY
            for measurement in self.measure(samples.tobytes(), topic):
                self.apply(MEASURED + "fan", msgspec.msgpack.encode(measurement))
        return self.news()

    def answer(self, action, **fields):
        command = {"id": f"{action} {self.time}", "action": action, **fields}
        self.apply(BY_MQTT + "fan", json.dumps(command).encode())
        return self.news()

    def news(self):
        findings, self.fleet.results.findings = self.fleet.results.findings, []
        return [(each.state, each.reason or each.cause) for each in findings if each.state != "updated"]

    @property
    def state(self):
        return self.asset.state(self.time)


def test_every_form_of_payload_gives_the_offline_features(tmp_path):
    counts = np.round(wave(0.1) * 1000).astype("<i2")
    text = base64.b64encode(counts.tobytes()).decode()
    rig = Rig(tmp_path, CHANNEL | {"encoding": "int16", "g_per_count": 0.001})
    payloads = [
        counts.tobytes(),
        text.encode(),
        counts.tolist(),
        {"Timestamp": "2026-03-01T08:00:00Z", "accel": counts.tolist()},
        json.dumps({"meta": {"unit": "g"}, "samples": counts.tolist()}, indent=8).encode(),  # read in pieces
        {"time": wave().tolist(), "samples": text},
        {"fs": 8000, "data": base64.urlsafe_b64encode(counts.tobytes()).decode()},
        {"samples": base64.encodebytes(counts.astype("<f8").tobytes()).decode(), "encoding": "float64"},
    ]
    offline = analyse(counts * np.float32(0.001), 8000.0, RPM, Orders(**BEARING))
    for payload in payloads:
        [live] = rig.measure(payload)
        assert (live.features, live.bearing, live.time) == (offline.features, "outer_race", START)
        assert len(msgspec.msgpack.encode(live)) < 2500
    [slower] = rig.measure({"samples": text, "sampleRate": 4000, "rpm": RPM / 2})
    assert (slower.bearing, slower.rpm) == ("outer_race", pytest.approx(RPM / 2, rel=0.002))


@pytest.mark.parametrize(
    ("payload", "problem"),
    [
        (b"", "too short"),
        (wave().tobytes()[:-1], "truncated"),
        (json.dumps({"samples": wave().tolist()}).encode()[:9000], "truncated"),
        ({"samples": wave().tolist(), "count": 9000}, "truncated"),
        ({"samples": "AAAAA"}, "truncated, or not base64"),
        ({"samples": [*wave().tolist(), None]}, "not finite"),
        ({"samples": [*wave().tolist(), float("nan")]}, "not finite"),
        ({"time": "noon", "samples": wave().tolist()}, "unreadable: the time 'noon'"),
        ({"samples": [[1, 2], [3, 4]]}, "not a plain list"),
        ({"x": [1] * 200, "y": [1] * 200}, "not found among the payload's fields, 'x', 'y'. Set `field`"),
        ({"samples": wave().tolist(), "sample_rate": "fast"}, "unreadable: its `sample_rate`"),
        (bytes(MAX_BYTES + 1), "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_payload_is_the_channels_problem(tmp_path, payload, problem):
    [measurement] = Rig(tmp_path).measure(payload)
    assert measurement.problem.startswith(problem)
    assert (measurement.bearing, measurement.features) == ("none", {})


def test_a_defect_opens_once_it_persists_escalates_outlasts_a_stop_and_a_restart_and_closes(tmp_path):
    rig = Rig(tmp_path)
    assert rig.send(wave(), wave(0.05), wave(0.05), *[wave()] * 4) == []
    assert rig.asset.waveforms.spectrum_message() is None
    assert rig.send(wave(0.05), wave(), wave(0.05), wave(0.05)) == [("opened", "outer_race")]
    [finding], [shown] = rig.state.findings, rig.asset.waveforms.spectrum_message().channels
    assert (finding.severity, finding.since, finding.part) == ("alert", "2026-03-01T09:20:00Z", "de")
    assert finding.sensors[0].name == "de_outer_race_score"
    assert shown.finding_ids == [finding.finding_id]
    line = int(shown.lines["outer_race"] / shown.newest.envelope.step)
    assert shown.newest.envelope.values[line] > 3 * shown.healthy.envelope.values[line]
    assert rig.send(*[STOPPED] * 12) == []
    rig.restart(rig.fleet.snapshot())
    assert rig.send(wave(0.2), wave(0.2)) == [("escalated", "outer_race")]
    assert rig.send(*[wave(noise=0.3)] * 12) == []  # the lines have smeared
    assert rig.send(*[wave()] * 10) == [("closed", "recovered")]
    assert rig.asset.waveforms.spectrum_message() is None


def test_a_defect_raises_the_alarm_cannot_be_accepted_and_is_checked_after_a_repair(tmp_path):
    rig = Rig(tmp_path)
    assert rig.send(wave(), *[wave(0.05)] * 3) == [("opened", "outer_race")]
    assert rig.state.alarm
    assert rig.answer("accept") == []
    assert "no normal level" in rig.fleet.commands.replies[-1][1].error
    assert rig.answer("repaired") == [("closed", "repaired")]
    assert not rig.state.alarm
    assert rig.send(*[wave(0.05)] * 3) == [("opened", "not_repaired")]
    rig.answer("repaired")
    assert rig.send(*[wave()] * 10, *[wave(0.05)] * 3) == [("opened", "outer_race")]


def test_a_shelve_lasts_its_time_and_accepted_unbalance_is_the_new_baseline(tmp_path):
    rig, grown = Rig(tmp_path), wave(unbalance=0.08)
    assert rig.send(*[wave()] * 12, *[grown] * 3) == [("opened", "level")]
    rig.answer("shelve", **{"for": "1h"})
    assert (rig.send(*[grown] * 5), rig.state.alarm) == ([], False)
    assert (rig.send(grown), rig.state.alarm) == ([("escalated", "level")], True)
    assert rig.answer("accept") == [("closed", "accepted")]
    assert rig.send(*[grown] * 15) == []
    assert rig.send(*[wave(unbalance=0.2)] * 3) == [("opened", "level")]


def test_a_defect_that_reaches_two_sensors_is_one_finding_until_its_channels_are_removed(tmp_path):
    rig = Rig(tmp_path, CHANNEL | {"name": "nde", "topic": "fan/nde"}, CHANNEL)
    assert rig.send(*[wave(0.1)] * 3) + rig.send(*[wave(0.05)] * 3, topic="fan/nde") == [("opened", "outer_race")]
    assert [each.name for each in rig.state.findings[0].sensors[::2]] == ["de_outer_race_score", "nde_outer_race_score"]
    other = Rig(tmp_path, CHANNEL | {"name": "other"})
    other.restart(rig.fleet.snapshot())
    assert other.news() == [("closed", "reloaded")]


@pytest.mark.parametrize(("grown", "advice"), [({"unbalance": 0.08}, "unbalance"), ({"misalignment": 0.1}, "misalign")])
def test_growth_at_shaft_speed_gives_its_advice_and_another_speed_does_not(tmp_path, grown, advice):
    rig = Rig(tmp_path)
    assert rig.send(*[STOPPED] * 10, *[wave()] * 12, wave(**grown), *[wave()] * 4) == []
    assert rig.send(*[wave(**grown)] * 3) == [("opened", "level")]
    assert advice in rig.state.findings[0].advice
    assert rig.send(*[wave()] * 3) == [("closed", "recovered")]
    for _ in range(6):
        [faster] = rig.measure({"rpm": 1740, "samples": wave(shaft_rate=29, **grown).tolist()})
        rig.apply(MEASURED + "fan", msgspec.msgpack.encode(faster))
    assert rig.news() == []


def test_iso_zones_are_fixed_limits_that_one_waveform_does_not_trip(tmp_path):
    rig = Rig(tmp_path, CHANNEL | {"machine_class": "medium_rigid"})
    assert rig.send(wave(), wave(unbalance=0.08), wave(), wave()) == []
    assert rig.send(*[wave(unbalance=0.08)] * 2) == [("opened", "limit")]
    assert rig.send(*[wave(unbalance=0.12)] * 2) == [("escalated", "limit")]
    [finding] = rig.state.findings
    assert (finding.severity, finding.sensors[0].name, finding.sensors[0].limit) == ("danger", "de_velocity_rms", 4.5)


def test_clipped_waveforms_are_a_notice_about_the_sensor_and_silence_is_a_problem(tmp_path):
    rig = Rig(tmp_path, CHANNEL | {"machine_class": "medium_rigid"})
    assert rig.send(*[np.clip(wave(2.0, unbalance=1), -1, 1)] * 5) == [("opened", "sensor")]
    assert (rig.state.findings[0].severity, rig.state.alarm) == ("notice", False)
    assert any("'de' is clipped" in problem for problem in rig.state.problems)
    assert rig.send(*[wave()] * 3) == [("closed", "recovered")]
    assert rig.state.problems == ()
    rig.time += 4 * EVERY
    assert any("no waveform of 'de' has come" in problem for problem in rig.state.problems)


def test_the_speed_comes_from_a_tag_and_late_features_join_quick_sensors_in_the_recording(tmp_path):
    channel = {name: value for name, value in CHANNEL.items() if name != "rpm"} | {"speed_tag": "speed", "every": "10s"}
    rig = Rig(tmp_path, channel, inputs=[{"topic": "fan/plc"}], record={"sensors": ["temp"], "step": "1s"})
    assert rig.measure(wave().tobytes())[0].problem.startswith("without a speed")
    for second in range(70):
        rig.time = START + second
        speed = RPM if second < 35 else 0
        rig.apply("fan/plc", json.dumps({"time": rig.time, "speed": speed, "temp": 40}).encode())
        assert second < 3 or rig.asset.monitor.row_time >= rig.time - 3  # no row waits longer than `grace`
        if second % 10 == 9:
            samples = wave(0.1) if speed else np.zeros(8000)
            [measurement] = rig.measure({"time": rig.time - 4, "samples": samples.tolist()})
            rig.apply(MEASURED + "fan", msgspec.msgpack.encode(measurement))
    assert rig.news() == [("opened", "outer_race")]
    assert (rig.state.problems, rig.state.faults, list(rig.state.unused)) == ((), {}, ["bad"])  # flat at rest
    rig.fleet.flush_recordings()
    [recording] = (tmp_path / "recordings" / "fan").glob("*.csv")
    rows = np.genfromtxt(recording, delimiter=",", names=True, skip_header=1)
    assert np.flatnonzero(rows["de_outer_race_score"] > 4).tolist() == [10, 20, 30]


def test_a_stored_state_and_measurement_go_on_to_open_the_finding(tmp_path):
    """They were saved after a sound waveform and two with a defect."""
    stored = json.loads(Path(__file__).with_name("stored-v1.json").read_text())
    rig = Rig(tmp_path)
    rig.asset.restore(base64.b64decode(stored["state"]))
    rig.apply(MEASURED + "fan", base64.b64decode(stored["measurement"]))
    assert rig.news() == [("opened", "outer_race")]
    assert rig.asset.waveforms.spectrum_message().channels[0].healthy.time == "2026-03-01T08:10:00Z"


def test_the_demos_fan_has_its_outer_race_named_half_an_hour_after_it_fails_and_nothing_else(tmp_path):
    rig, running = Rig(tmp_path, *fan.SETTINGS["waveforms"]), fan.Fan(START, onset=START + 15 * EVERY)
    news = []
    for _ in range(18):
        rig.time += EVERY
        [measurement] = rig.measure(running.next_sample(), "plant/fan/sensors")
        rig.apply(MEASURED + "fan", msgspec.msgpack.encode(measurement))
        news.append(rig.news())
    assert news == [[]] * 17 + [[("opened", "outer_race")]]
