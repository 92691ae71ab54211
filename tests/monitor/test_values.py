"""Sentinels, sampling rates and the failure flag, alike in trainer and agent. Four sensors at 1 Hz."""

import json

import msgspec
import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_trainer import api
from foreshock_trainer.data.history import ReadOptions, history_from_frame
from foreshock_trainer.data.settings.options import TrainOptions, parse_valid
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.stages.preprocessing import preprocess
from support.bundles import START, small_spec, write_small_bundle
from support.feeds import NAMES, Site, plant_rows, streamed

ROWS = plant_rows(400, fault_at=300)
NEWLY_TRAINED = {"average_samples": True, "failure_holds": True}


@pytest.fixture
def site(tmp_path):
    def site(**changes):
        return Site(tmp_path, write_small_bundle(tmp_path / "pm1", 4, 1.0, rul=False, **changes).path)

    return site


def from_file(site, rows):
    return json.loads(msgspec.json.encode(api.alarms(site.asset.bundle, pd.DataFrame(rows), asset="pm1")))


def with_value(rows, where, value, name="x2"):
    return [row | {name: value} if index in where else row for index, row in enumerate(rows)]


@pytest.mark.parametrize("gateways", [[NAMES], [[name] for name in NAMES]])
@pytest.mark.parametrize("code", [-9999, 32767, -32768, 65535, 3.4028235e38])
def test_two_rows_of_a_sentinel_are_a_sensor_fault_and_no_alarm(site, code, gateways):
    rows = with_value(ROWS, (100, 101), code)
    run = site().run(*(streamed(rows, names) for names in gateways))
    assert [sensor for _, sensor in run.raised] == ["x3"]
    assert run.events == from_file(run, rows) == from_file(run, ROWS)
    assert run.healths == ["warming_up", "ok", "sensor_fault", "ok"]
    assert run.state.unused == {"invalid": 2}
    assert run.has_said("'x2' were skipped", "`valid`")


def test_the_users_valid_range_decides_instead(site):
    sensors = tuple(replace(s, valid=(0.0, 40_000.0)) if s.name == "x2" else s for s in small_spec(4).sensors)
    rows = with_value(with_value(ROWS[:250], range(100, 130), -77.0), range(200, 202), 32767)
    run = site(spec=small_spec).run(streamed(rows))
    assert [round(at) for at, _ in run.raised] == [100]
    bundle = run.asset.bundle
    edited = api.Bundle(replace(bundle.spec, sensors=sensors))
    monitor = api.Monitor(edited)
    events = [event for row in rows for event in monitor.feed(row["time"], row)]
    assert [event.time for event in events if event.state == "raised"] == ["2026-01-01T00:03:20Z"]
    assert events == list(api.alarms(edited, pd.DataFrame(rows), asset="asset"))
    assert monitor.state().unused == {"invalid": 30}


def test_bad_readings_are_counted(site):
    assert site().run(streamed(with_value(ROWS[:50], range(20, 25), None))).state.unused == {"bad": 5}


def test_training_learns_neither_sentinels_nor_invalid_readings():
    rows = with_value(with_value(plant_rows(2000, 2000), range(0, 2000, 9), -9999), range(0, 2000, 7), 0.0, "x4")
    frame = pd.DataFrame(rows).assign(word=np.tile([0, 65535], 1000), count=np.arange(2000) + 9000)
    history = history_from_frame(frame, ReadOptions())
    assert "no reading, taken as missing: 223 (first: -9999 in 'x2'" in history.problems[0]
    assert np.isnan(history.values).sum(axis=0).tolist() == [0, 223, 0, 0, 0, 0]
    spec = preprocess(history, make_plan(history, TrainOptions(valid="X4=1.."), ReadOptions())).spec
    assert [sensor.scale for sensor in spec.sensors[:4]] == pytest.approx([1] * 4, abs=0.1)
    assert [sensor.valid and sensor.valid[0] for sensor in spec.sensors[:4]] == [None, None, None, 1]
    assert spec.average_samples
    assert spec.failure_holds


def test_valid_ranges_are_read_or_refused():
    assert parse_valid("Temp, °C = -20..1.5e2, flow=.5..7") == {"Temp, °C": (-20, 150), "flow": (0.5, 7)}
    for text in ("flow", "flow=7..1", "flow=1-7", "flow=1..2,heat", "flow=1..1e999"):
        with pytest.raises(InputError, match="is not a range"):
            parse_valid(text)


def with_fast_sensor(size):
    """x3 comes ten times a second. From row 300, all but the first sample in each row step up by `size`."""
    fast = plant_rows(4000, fault_at=4000, seed=1, step=0.1)
    fast = [
        {"time": round(row["time"] - 0.45, 2), "x3": row["x3"] + size * (index >= 3000 and index % 10 > 0)}
        for index, row in enumerate(fast)
    ]
    others = [{name: value for name, value in row.items() if name != "x3"} for row in ROWS]
    return sorted(fast + others, key=lambda row: row["time"])


def test_a_new_bundle_uses_all_of_a_fast_sensors_samples_as_the_trainer_does(site):
    rows = with_value(with_fast_sensor(12.0), range(1500, 1505), -9999, "x3")
    run = site(**NEWLY_TRAINED).run(streamed(rows))
    assert run.raised == [(pytest.approx(303, abs=2), "x3")]
    assert run.events == from_file(run, rows)
    assert run.state.unused == {"invalid": 5}


def test_an_old_bundle_keeps_the_first_sample_and_says_so(site):
    rows = with_fast_sensor(12.0)
    run = site(spec=small_spec).run(streamed(rows))
    assert (run.events, run.healths) == (from_file(run, rows), ["warming_up", "ok"])
    assert run.state.unused == {"surplus": 9 * 399}  # the last row's may yet stand in for the next
    assert run.has_said("'x3' come faster than the rows", "newly trained")


def with_failure(flags):
    """x3 is up from row 60, and all sensors are far down from row 64 to 120."""
    rows = plant_rows(200, fault_at=60)[:64] + plant_rows(200, fault_at=200)[64:]
    rows[64:120] = [row | {name: row[name] - 15 for name in NAMES} for row in rows[64:120]]
    return [row | ({"y": flags[index]} if index in flags else {}) for index, row in enumerate(rows)]


@pytest.mark.parametrize("delay", [0.0, 0.3, 4.0])
def test_a_failure_flag_sent_on_change_holds_until_its_0_as_in_a_history(site, delay):
    rows = with_failure({0: 0, 64: 1, 120: 0})
    run = site(spec=small_spec, **NEWLY_TRAINED).run(streamed(rows), streamed(rows, ["y"], delay=delay))
    assert [event["reason"] for event in run.events if event["state"] != "updated"] == ["change", "failure"]
    assert run.healths == ["warming_up", "ok", "stopped", "settling", "warming_up", "ok"]
    together = site(spec=small_spec, **NEWLY_TRAINED).run(streamed(rows, [*NAMES, "y"]))
    assert together.events == from_file(run, rows)


def test_a_failure_flag_that_never_says_0_is_a_pulse_as_in_a_history(site):
    rows = with_failure({64: 1})
    run = site(**NEWLY_TRAINED).run(streamed(rows, [*NAMES, "y"]))
    assert run.events == from_file(run, rows)
    assert run.state.health == "ok"


def test_a_failure_and_its_end_within_one_row_do_not_hold(site):
    rows = with_failure({0: 0, 64: 1})
    run = site(**NEWLY_TRAINED).run(streamed(rows, [*NAMES, "y"]), streamed([{"time": START + 64.2, "y": 0}], ["y"]))
    assert run.state.health == "ok"


def test_an_old_bundle_still_restarts_on_the_next_row(site):
    run = site(spec=small_spec).run(streamed(with_failure({0: 0, 64: 1})[:100], [*NAMES, "y"]))
    assert run.state.health == "ok"
