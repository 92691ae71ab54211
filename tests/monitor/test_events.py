import json
from datetime import datetime

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foreshock_agent.api import InputError, Monitor
from foreshock_agent.basics.times import format_time
from foreshock_agent.messages.values import RulEstimate
from foreshock_agent.monitor.score.rul import IntervalCalibration
from support.agents import expected_events
from support.bundles import START, faulty_rows, small_spec, write_small_bundle
from support.machines import history_of, offline_events

ROWS = faulty_rows(300)
seeded = settings(derandomize=True, deadline=None, max_examples=30, database=None)


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return write_small_bundle(tmp_path_factory.mktemp("bundles") / "pm1")


@pytest.fixture(scope="module")
def old_bundle(tmp_path_factory):
    """It has one alarm, and watches only for change."""
    return write_small_bundle(tmp_path_factory.mktemp("bundles") / "pm1", spec=small_spec)


def feed(monitor, rows):
    return json.loads(msgspec.json.encode([event for row in rows for event in monitor.feed(row["time"], row)]))


def test_a_step_stands_until_the_failure(bundle):
    raised, *updates, cleared = expected_events(bundle, ROWS[:100])
    assert (raised["state"], raised["time"], raised["sensors"][0]["name"]) == ("raised", ROWS[61]["time"], "x1")
    assert {event["state"] for event in updates} == {"updated"}
    assert (cleared["state"], cleared["time"], cleared["reason"]) == ("cleared", ROWS[80]["time"], "failure")


def test_a_step_is_raised_updated_and_cleared(old_bundle):
    raised, updated, cleared = expected_events(old_bundle, ROWS[:100])
    assert [event["state"] for event in (raised, updated, cleared)] == ["raised", "updated", "cleared"]
    assert (raised["time"], raised["reason"], cleared["reason"]) == (ROWS[61]["time"], "change", "recovered")
    assert raised["wmd"] >= raised["threshold"] == 6
    assert raised["sensors"][0] == {
        "name": "x1",
        "share": pytest.approx(1, abs=0.1),
        "change": pytest.approx(8, abs=2),
        "value": ROWS[61]["x1"],
        "expected": 10,
    }
    assert raised["rul"]["low"] < raised["rul"]["median"] < raised["rul"]["high"]
    assert raised["alarm_id"] == updated["alarm_id"] == cleared["alarm_id"]
    assert len({raised["id"], updated["id"], cleared["id"]}) == 3


def test_a_failure_clears_the_alarm_and_its_restart_raises_none(old_bundle):
    rows = [row | {"y": int(index == 63)} for index, row in enumerate(ROWS[:65] + faulty_rows(100, seed=1)[65:])]
    rows[65:] = [row | {"x1": 10 + index % 3 / 10} for index, row in enumerate(rows[65:])]
    events = expected_events(old_bundle, rows)
    assert [(event["state"], event["reason"]) for event in events] == [("raised", "change"), ("cleared", "failure")]


def test_the_model_runs_only_while_an_alarm_stands(bundle, monkeypatch):
    calls, predict = [], bundle.rul_model.predict
    monkeypatch.setattr(bundle.rul_model, "predict", lambda windows: calls.append(1) or predict(windows))
    events = expected_events(bundle, ROWS)
    assert len(calls) == sum(event["state"] != "cleared" for event in events) > 0


@seeded
@given(cut=st.integers(10, 290), seed=st.integers(0, 1000))
def test_changing_later_rows_never_changes_an_earlier_event(bundle, cut, seed):
    rng = np.random.default_rng(seed)
    values, failed = np.array([[row[f"x{n}"] for n in (1, 2, 3)] for row in ROWS]), np.arange(300) % 100 == 80
    values[rng.random(values.shape) < 0.1] = np.nan
    changed, others = values.copy(), failed.copy()
    changed[cut:], others[cut:] = rng.normal(0, 50, (300 - cut, 3)), rng.random(300 - cut) < 0.1
    original, altered = (
        [event for event in offline_events(bundle, history) if event["time"] < ROWS[cut]["time"]]
        for history in (history_of(values, failed), history_of(changed, others))
    )
    assert original == altered
    assert original or cut < 70


@seeded
@given(seed=st.integers(0, 1000))
def test_live_samples_give_the_events_of_the_offline_run(bundle, seed):
    """With jitter, missing cells, missing rows, a long gap, and each sensor in a message of its own."""
    rng = np.random.default_rng(seed)
    values, failed = np.array([[row[f"x{n}"] for n in (1, 2, 3)] for row in ROWS]), np.arange(300) % 100 == 80
    values[1:][rng.random((299, 3)) < 0.08] = np.nan
    kept = (rng.random(300) > 0.03) & ~np.isnan(values).all(axis=1) & (np.arange(300) // 20 != 6)
    history = history_of(values[kept], failed[kept], (START + 60 * np.arange(300) + rng.integers(-20, 20, 300))[kept])
    monitor, events = Monitor(bundle, "pm1"), []
    for time, row, stopped in zip(history.times, history.values, history.failed, strict=True):
        events += monitor.feed(time, {"y": stopped})
        for column in rng.permutation(np.flatnonzero(~np.isnan(row))):
            events += monitor.feed(time, {history.columns[column]: row[column]})
    assert json.loads(msgspec.json.encode([*events, *monitor.flush()])) == offline_events(bundle, history) != []


@seeded
@given(cut=st.integers(0, 300))
def test_a_restored_monitor_goes_on_as_if_never_stopped(bundle, cut):
    first, second = Monitor(bundle, "pm1"), Monitor(bundle, "pm1")
    events = feed(first, ROWS[:cut])
    second.restore(first.snapshot())
    assert events + feed(second, ROWS[cut:]) == expected_events(bundle, ROWS)


@pytest.mark.parametrize("time", [START, "2026-01-01T01:00+01:00", np.datetime64("2026-01-01T00:00", "ns")])
def test_feed_takes_any_usual_kind_of_time(bundle, time):
    monitor = Monitor(bundle)
    monitor.feed(time, ROWS[0])
    assert monitor.state().time == ROWS[0]["time"]
    with pytest.raises(InputError, match="not a time"):
        monitor.feed(None, ROWS[1])


def test_a_damaged_snapshot_is_refused(bundle):
    with pytest.raises(InputError, match="damaged"):
        Monitor(bundle).restore(Monitor(bundle).snapshot()[:-1])


@pytest.mark.parametrize("wild", [0.0, START - 86400, START + 86400, START + 1e9, 1e300])
def test_one_wild_timestamp_changes_nothing(bundle, wild):
    monitor, events = Monitor(bundle, "pm1"), []
    for index, row in enumerate(ROWS):
        values = np.array([row[name] for name in monitor.columns], float)
        if index == 30:
            events += monitor.add_row(wild, values + np.array([99, 99, 99, 0]), now=START + 60 * index)
        events += monitor.add_row(START + 60 * index, values, now=START + 60 * index)
    assert json.loads(msgspec.json.encode(events)) == expected_events(bundle, ROWS)
    assert monitor.rows == len(ROWS)


@pytest.mark.parametrize("names", [["x1"], ["x1", "x2", "x3", "y"]])
def test_a_sample_that_overtakes_a_backlog_is_not_lost(bundle, names):
    early = {name: ROWS[61][name] for name in ["time", *names]}
    rest = {name: value for name, value in ROWS[61].items() if name not in names}
    overtaken, monitor, events = [*ROWS[:50], early, *ROWS[50:61], rest, *ROWS[62:]], Monitor(bundle, "pm1"), []
    for row in overtaken:
        values = np.array([row.get(name, np.nan) for name in monitor.columns], float)
        events += monitor.add_row(datetime.fromisoformat(row["time"]).timestamp(), values, now=0.0)
    assert json.loads(msgspec.json.encode(events)) == expected_events(bundle, ROWS)


@pytest.mark.parametrize("step", [-10 * 365 * 86400, -3600, 3600, 10 * 365 * 86400])
def test_a_clock_that_steps_neither_stalls_nor_fills_the_grid(bundle, step):
    monitor, raised = Monitor(bundle), []
    for index, row in enumerate(ROWS):
        now = START + 60 * index
        events = monitor.add_row(now + step * (index >= 110), np.array([row[n] for n in monitor.columns], float), now)
        raised += [event.time for event in events if event.state == "raised"]
    assert raised[1:] == [format_time(START + step + 60 * row, "utc") for row in (161, 261)]
    assert monitor.rows == pytest.approx(len(ROWS), abs=5)


@pytest.mark.parametrize(("left", "wider"), [(500, True), (100, False)])
def test_finished_cycles_recalibrate_the_interval_within_bounds(left, wider):
    calibration = IntervalCalibration()
    for _ in range(100):
        calibration.record(0.0, RulEstimate(100, 50, 150, "s", 0.5))
        calibration.end_cycle(left, cap=1000)
    assert calibration.stretch == (2.0 if wider else 0.5)
