"""Slow sensors, a running signal that is late or lost, and alarms whose evidence goes missing."""

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from scipy.signal import lfilter

from foreshock_agent.bundle import write_bundle
from foreshock_agent.bundle.spec import Budget, Columns, Detector, Running, Statistic, Validation
from foreshock_trainer import api
from foreshock_trainer.data.history import ReadOptions, history_from_frame
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.stages.preprocessing import preprocess
from support.bundles import small_spec
from support.feeds import NAMES, Site, plant_rows, streamed

UNIT = np.eye(4).tolist()
CHANGE = Statistic("change", 10, tuple(map(tuple, np.multiply(UNIT, 2 / 10).tolist())))
LEVEL = Statistic("level", 20, tuple(map(tuple, np.multiply(UNIT, 1 / 39).tolist())))
RUNNING = Columns("time", "y", running=Running("on"))
CHECKED = Validation(stop_sides=dict.fromkeys(NAMES, "low"), signal_wait_rows=16, resume_rows=16)


def write(path, new=True, statistics=(CHANGE, LEVEL), **changes):
    """Each sensor's range is 5 either side of its mean, and its noise is white."""
    spec = small_spec(4, 1.0, threshold=6.5)
    sensors = tuple(replace(s, low=s.mean - 5, high=s.mean + 5, noise=2**0.5) for s in spec.sensors)
    alarm = replace(spec.alarm, budget=Budget(ceiling=new))
    detector = Detector(dict.fromkeys(NAMES, 1.0), statistics)
    fields = {"sensors": sensors, "alarm": alarm, "detector": detector, "average_samples": new} | changes
    write_bundle(path, replace(spec, **fields), None)
    return path


@pytest.fixture
def site(tmp_path):
    return lambda **changes: Site(tmp_path, write(tmp_path / "pm1", **changes))


def endings(run):
    return [event["reason"] for event in run.events if event["state"] == "cleared"]


@pytest.mark.parametrize("new", [True, False])
@pytest.mark.parametrize("slow", [["x3"], NAMES])
def test_a_sensor_ten_times_slower_has_a_steady_health_and_its_fault_is_found(site, slow, new):
    rows = plant_rows(900, fault_at=600, size=6.0)
    run = site(new=new).run(streamed(rows[::10], slow), streamed(rows, [n for n in NAMES if n not in slow]), linger=0)
    assert run.raised == [(pytest.approx(650, abs=50), "x3")]
    assert len([state for at, state in run.notices if 250 < at < 600]) <= 1
    assert len(run.healths) <= 6
    assert run.has_said("'x3'", "more seldom than in training")


@pytest.fixture(scope="module")
def coupled(tmp_path_factory):
    """Rows of four sensors that follow one load, and a bundle that expects each from the others."""
    load = lfilter([0.2], [1, -0.98], np.random.default_rng(1).normal(size=3500))
    frame = pd.DataFrame(plant_rows(3500, fault_at=3300))
    frame[NAMES] += 1.7 * load[:, None]
    bundle = api.train(frame[:3000], tmp_path_factory.mktemp("coupled") / "pm1")
    assert bundle.spec.expected
    return frame[3000:].to_dict("records"), bundle.path


@pytest.mark.parametrize("slow", [["x1", "x2", "x4"], NAMES])
def test_slow_inputs_of_an_expected_value_hide_no_fault(tmp_path, coupled, slow):
    rows, bundle = coupled
    feeds = streamed(rows[::10], slow), streamed(rows, [name for name in NAMES if name not in slow])
    assert Site(tmp_path, bundle).run(*feeds, linger=0).raised == [(pytest.approx(3330, abs=30), "x3")]


@pytest.mark.parametrize("gaps", [[3], [2, 7, 15, 4, 25]])
def test_a_new_bundle_raises_no_false_alarm_for_held_values(site, gaps):
    rows = plant_rows(3000, fault_at=3000)
    kept = [rows[index] for index in np.cumsum(np.resize(gaps, 1000)) if index < 3000]
    run = site().run(streamed(kept, ["x3"]), streamed(rows, ["x1", "x2", "x4"]), linger=0)
    assert (run.events, run.state.health) == ([], "ok")
    assert len(run.healths) <= 6


def test_a_slow_sensor_that_dies_or_recovers_is_followed(site):
    rows = plant_rows(500, fault_at=500)
    run = site().run(streamed(rows[:200:10], ["x3"]), streamed(rows[:300], ["x1", "x2", "x4"]), linger=0)
    assert run.state.faults == {"x3": "silent"}
    run.run(streamed(rows[300:]), linger=1)
    assert (run.state.health, run.state.problems, run.events) == ("ok", (), [])


def with_stop(signal, fault_at=400, size=10.0):
    """The sensors are near zero from row 100 to 200. `signal` gives the running signal's messages, by row."""
    rows = plant_rows(500, fault_at, size)
    rows[100:200] = [row | {name: row[name] - 10 * n for n, name in enumerate(NAMES, 1)} for row in rows[100:200]]
    return streamed(rows), streamed([{"time": rows[index]["time"], "on": on} for index, on in signal.items()], ["on"])


@pytest.mark.parametrize(
    "signal", [{0: 1, 105: 0, 205: 1}, {index: int(not 105 <= index < 205) for index in range(500)}]
)
def test_a_running_signal_that_trails_the_stop_raises_no_alarm(site, signal):
    run = site(columns=RUNNING, validation=CHECKED).run(*with_stop(signal))
    assert run.raised == [(pytest.approx(402, abs=2), "x3")]
    assert "stopped" in run.healths


def test_a_running_signal_that_is_delayed_on_the_way_is_waited_for(site):
    sensors, signal = with_stop({index: int(not 100 <= index < 200) for index in range(500)})
    run = site(new=False, columns=RUNNING).run(sensors, [(at + 5, payload) for at, payload in signal])
    assert [event["time"] for event in run.events if event["state"] == "raised"] == ["2026-01-01T00:06:41Z"]


def test_sensors_that_collapse_with_no_stop_told_alarm_after_the_wait(site):
    run = site(columns=RUNNING, validation=CHECKED).run(*with_stop({0: 1}, fault_at=500))
    assert run.raised[0][0] == pytest.approx(117, abs=2)


def test_sensors_that_run_again_overrule_a_signal_whose_message_was_lost(site):
    run = site(columns=RUNNING, validation=CHECKED).run(*with_stop({0: 1, 100: 0}), linger=0)
    assert run.raised == [(pytest.approx(402, abs=2), "x3")]
    assert (run.state.health, run.state.faults) == ("sensor_fault", {"on": "stuck"})
    assert run.has_said("'on' says stopped, but the sensors run")


def test_an_old_bundle_stays_stopped_but_says_that_the_sensors_run(site):
    run = site(new=False, columns=RUNNING).run(*with_stop({0: 1, 99: 0}), linger=0)
    assert (run.events, run.state.health) == ([], "stopped")
    assert "Nothing is watched, as 'on' last said" in run.problems.current()[0]
    assert not [state.problems for at, state in run.notices if at < 200 and state.problems]


def test_a_failure_flag_whose_0_was_lost_is_reported(site):
    flags = {0: {"y": 0}, 50: {"y": 1}}
    rows = [row | flags.get(index, {}) for index, row in enumerate(plant_rows(120, 120))]
    assert site(failure_holds=True).run(streamed(rows, [*NAMES, "y"])).has_said("Nothing is watched, as 'y' last said")


@pytest.mark.parametrize(
    ("stopped_for", "sides", "resume"),
    [(100, {"x1": "low", "x2": "low", "x3": "high"}, 40), (0, dict.fromkeys(NAMES, "low"), 16)],
)
def test_training_learns_which_sensors_show_a_stop(stopped_for, sides, resume):
    """The sensors start 20 rows before the signal does."""
    frame = pd.DataFrame(plant_rows(1500, 1500)).assign(on=1)
    frame.loc[500 : 500 + stopped_for - 1, "on"] = 0
    frame.loc[500 : 500 + stopped_for - 21, ["x1", "x2", "x3"]] += [-10, -20, 50]
    history = history_from_frame(frame, ReadOptions())
    checks = preprocess(history, make_plan(history, TrainOptions(running="on"), ReadOptions())).spec.validation
    assert (checks.stop_sides, checks.signal_wait_rows, checks.resume_rows) == (sides, 16, resume)


@pytest.mark.parametrize("reading", [45.0, None, 32767, "absent"])
def test_an_alarm_stands_while_its_sensor_cannot_be_read_and_clears_once_it_has_recovered(site, reading):
    rows = plant_rows(250, fault_at=100) + plant_rows(500, fault_at=500)[250:]
    for row in rows[130:250]:
        row.pop("x3") if reading == "absent" else row.update(x3=reading)
    run = site().run(streamed(rows[:250]), linger=0)
    assert (run.state.alarm, endings(run), list(run.state.faults)) == (True, [], ["x3"])
    assert run.has_said("The alarm stands, as 'x3' showed the fault")
    assert (len(run.run(streamed(rows[250:])).raised), endings(run)) == (1, ["recovered"])


def test_another_sensors_failure_does_not_hold_an_alarm_up(site):
    rows = plant_rows(150, fault_at=100) + plant_rows(400, fault_at=400)[150:]
    assert endings(site().run(streamed(rows[:120] + [row | {"x1": None} for row in rows[120:]]))) == ["recovered"]


@pytest.mark.parametrize(
    ("retrained", "ending"),
    [({"statistics": (CHANGE, replace(LEVEL, window_rows=25))}, "recovered"), ({"statistics": (CHANGE,)}, "reloaded")],
)
def test_a_reload_never_clears_a_standing_fault_as_recovered(tmp_path, site, retrained, ending):
    rows = plant_rows(300, fault_at=100) + plant_rows(600, fault_at=600)[300:]
    run = site().run(streamed(rows[:150]), linger=0)
    run.restart(bundle=str(write(tmp_path / "new", **retrained)))
    assert "recovered" not in endings(run.run(streamed(rows[150:300]), linger=0))
    assert endings(run.run(streamed(rows[300:])))[0] == ending
    assert run.events[-1]["state"] == "cleared"
