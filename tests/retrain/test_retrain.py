"""What retraining learns of a simulated pump, and when it refuses. The whole way is in tests/site."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Training
from foreshock_agent.messages.command import Command
from foreshock_agent.storage.command_log import Entry, NamedFinding
from foreshock_kernels.statistics import LEVEL
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.alarms import said_of
from foreshock_trainer.stages.methods.fit import as_bundle
from foreshock_trainer.workflows.retrain.decision import decide
from foreshock_trainer.workflows.retrain.pipeline import retrain
from foreshock_trainer.workflows.retrain.training_rows import TrainingRows, training_rows
from support.bundles import START, write_level_bundle
from support.machines import PUMP, fit, history_of, noise, pump

ROWS, TRAINED = np.arange(7000), 3000
HEALTHY = pump(len(ROWS))
OPTIONS = TrainOptions(conditions="load,ambient")


def trained_on(history, options=OPTIONS):
    first = keep_rows(history, ROWS < TRAINED)
    record = Training(float(first.times[0]), float(first.times[-1]), TRAINED)
    return Bundle(replace(fit(first, options).spec, training=record))


@pytest.fixture(scope="module")
def old():
    return trained_on(HEALTHY)


def with_faults(history=HEALTHY, **faults):
    values = history.values.copy()
    for name, fault in faults.items():
        values[:, history.columns.index(name)] += fault
    return dataclasses.replace(history, values=values)


def between(first, last):
    return (first <= ROWS) & (last >= ROWS)


def ramp(first, last, size):
    return size * (ROWS - first) / (last - first) * between(first, last)


def at(row):
    return format_time(HEALTHY.times[row], "utc")


def answer(row, action, of=None, **fields):
    """`of` is the sensor of the finding that it names."""
    named = of and NamedFinding(None, "level", (of,), at(row))
    command = Command(str(row), action, finding_id=of and f"finding of {of}", **fields)
    return Entry(2, at(row), at(row), command, finding=named)


def label(raised, cleared, of, useful):
    alarm_id = None if of else "alarm"
    entry = answer(raised + 20, "label", of, useful=useful, alarm_id=alarm_id)
    return replace(entry, raised=at(raised), cleared=cleared and at(cleared))


def assert_learns(rows, truth=HEALTHY):
    """Some healthy wander goes with a fault. The pump's has a deviation of 0.3."""
    errors = (rows.healthy.values - truth.values).reshape(-1, 100, len(truth.columns)).mean(axis=1)
    worst = dict(zip(truth.columns, np.abs(errors).max(axis=0).tolist(), strict=True))
    assert max(worst.values()) < 1.0, worst
    assert np.abs(errors.mean(axis=0)).max() < 0.2


def levels(rows):
    return {level.sensor: level.size for level in rows.new_levels}


def narrowest_band(bundle, name):
    model, j = bundle.kernel_model, bundle.spec.sensor_names.index(name)
    bands = model.bands[model.statistics["kind"] == LEVEL, j]
    return bands.min() * model.sensors["deviation"][j] * bundle.spec.sensors[j].scale


def told(bundle, history):
    return {finding.sensors[0].name for finding in said_of(bundle, history).findings if finding.is_told}


def test_healthy_rows_are_learnt_as_they_are(old):
    rows = training_rows(old, HEALTHY, [])
    assert np.array_equal(rows.healthy.values, HEALTHY.values)
    assert (rows.notes, rows.new_levels) == ([], [])


@pytest.mark.parametrize(("size", "words"), [(12, "nobody has answered ('bearing')"), (1.5, "'bearing' has crept +")])
@pytest.mark.parametrize("entries", [[], [answer(6000, "shelve", duration="30d")]], ids=["unanswered", "shelved"])
def test_a_slow_fault_is_not_learnt_however_faint(old, size, words, entries):
    rows = training_rows(old, with_faults(bearing=ramp(3200, 6999, size)), entries)
    assert_learns(rows)
    assert words in rows.notes[-1]


@pytest.mark.parametrize("sensor", PUMP[2:])
def test_a_fault_of_any_shape_is_taken_out_of_its_own_sensor_alone(old, sensor):
    fault = ramp(3500, 6999, 6) + 9 * between(5000, 5400) - 5 * between(6100, 6130)
    assert_learns(training_rows(old, with_faults(**{sensor: fault}), []))


def test_noise_that_has_grown_is_not_learnt(old):
    rows = training_rows(old, with_faults(vibration=noise(len(ROWS), 1, seed=5)[:, 0] * (ROWS > 4000)), [])
    learnt, healthy = (np.diff(each.values[4000:, PUMP.index("vibration")]).std() for each in (rows.healthy, HEALTHY))
    assert learnt == pytest.approx(healthy, rel=0.2)


@pytest.mark.parametrize("how", [{"of": "current"}, {"sensor": "current"}], ids=["by finding", "by sensor"])
def test_accept_moves_the_sensor_that_it_names_and_no_other(old, how):
    history = with_faults(current=15.0 * (ROWS >= 4000), bearing=8.0 * (ROWS >= 3800))
    rows = training_rows(old, history, [answer(4200, "accept", **how)])
    assert levels(rows) == {"current": pytest.approx(15, abs=0.3)}
    assert_learns(rows, with_faults(current=15.0))


def test_a_bare_accept_moves_what_stood_at_alert_and_not_what_crept_or_came_later(old):
    history = with_faults(current=15.0 * (ROWS >= 4000) + 9.0 * (ROWS >= 6000), bearing=ramp(3000, 6999, 1.5))
    assert levels(training_rows(old, history, [answer(4200, "accept")])) == {"current": pytest.approx(15, abs=0.3)}


def test_neither_a_repair_nor_a_failure_moves_a_level(old):
    history = dataclasses.replace(with_faults(bearing=12.0 * (ROWS >= 4000)), failed=ROWS == 5000)
    rows = training_rows(old, history, [answer(4500, "repaired", "bearing")])
    assert rows.new_levels == []
    assert_learns(rows)
    assert "reported repaired ('bearing')" in rows.notes[0]


@pytest.mark.parametrize("of", ["oil", None], ids=["of a finding", "of an alarm"])
def test_a_finding_called_false_is_learnt_but_not_its_growth_nor_another_sensors_fault(old, of):
    false = 5.0 * (ROWS >= 4000)
    history = with_faults(oil=false + 7.0 * (ROWS >= 6000), bearing=8.0 * (ROWS >= 5000))
    rows = training_rows(old, history, [label(4002, None, of, useful=True), label(4002, None, of, useful=False)])
    assert_learns(rows, with_faults(oil=false))
    assert (rows.excused, rows.confirmed_faults) == ({"oil"}, [])


def test_a_brief_finding_is_learnt_unless_it_was_useful(old):
    history = with_faults(current=12.0 * between(4000, 4011))
    brief = (slice(4000, 4012), PUMP.index("current"))
    assert told(old, history) == {"current"}
    assert training_rows(old, history, []).healthy.values[brief] == pytest.approx(history.values[brief], abs=0.5)
    rows = training_rows(old, history, [label(4001, 4020, "current", useful=True)])
    assert rows.healthy.values[brief] == pytest.approx(HEALTHY.values[brief], abs=3)
    assert len(rows.confirmed_faults) == 1


def test_where_failures_are_learnt_from_the_way_to_one_stays_in(old):
    supervised = Bundle(replace(old.spec, training=replace(old.spec.training, failures=9)))
    history = dataclasses.replace(with_faults(bearing=ramp(4500, 5000, 12)), failed=ROWS == 5000)
    assert_learns(training_rows(supervised, history, [answer(5000, "repaired")]), history)


def test_a_coarse_sensor_keeps_its_resolution_and_a_stopped_machine_its_readings():
    healthy = pump(len(ROWS), stops=True)
    is_running = healthy.values[:, 0] > 0
    history = with_faults(healthy, bearing=ramp(3500, 6999, 9), current=15.0 * (ROWS >= 4300) * is_running)
    history.values[:, PUMP.index("bearing")] = history.values[:, PUMP.index("bearing")].round()
    learnt = training_rows(trained_on(history), history, [answer(4500, "accept", "current")]).healthy.values
    assert not (learnt[:, PUMP.index("bearing")] % 1).any()
    assert not learnt[~is_running, PUMP.index("current")].any()


def test_a_fault_is_taken_out_of_a_meter_a_constant_and_a_probe_with_error_codes():
    healthy_rate = 50 + noise(len(ROWS), 1, seed=3)[:, 0]
    meter = np.cumsum(healthy_rate + 20 * (ROWS >= 4000)) % 200_000
    leak = (ROWS >= 5000) * (3 + noise(len(ROWS), 1, seed=4)[:, 0])
    values = np.column_stack([with_faults(oil=9.0 * (ROWS >= 4500)).values, meter, leak])
    has_code = ROWS % 400 == 7
    values[has_code, PUMP.index("oil")] = -127
    history = dataclasses.replace(HEALTHY, values=values, columns=(*PUMP, "energy_total", "leak"))
    learnt = training_rows(trained_on(history), history, []).healthy.values
    assert np.diff(learnt[4100:, -2]).mean() == pytest.approx(50, abs=0.3)
    assert np.diff(learnt[:, -2]).min() > 0
    assert not learnt[:, -1].any()
    assert (learnt[has_code, PUMP.index("oil")] == -127).all()


def test_a_new_load_is_learnt_though_another_sensor_has_a_finding_throughout():
    light, heavy = pump(len(ROWS), most_load=0.8), pump(len(ROWS), season=6.0)
    is_heavy = between(4000, 4500) | between(6000, 6500)
    healthy = dataclasses.replace(light, values=np.where(is_heavy[:, None], heavy.values, light.values))
    rows = training_rows(trained_on(healthy), with_faults(healthy, vibration=1.0 * (ROWS >= 3100)), [])
    vibration = PUMP.index("vibration")
    assert np.abs(rows.healthy.values - healthy.values)[:, vibration].mean() < 0.05
    for name in ("current", "winding1", "winding2"):
        assert np.array_equal(rows.healthy.values[:, PUMP.index(name)], healthy.values[:, PUMP.index(name)])


def test_the_baseline_and_an_accepted_level_outlast_retrainings_and_creep_is_told(old):
    set_point = 15.0 * (ROWS >= 3300)
    history = with_faults(current=set_point, oil=ramp(3000, 6999, 4))
    bundle = old
    for stop in (4500, 7000):
        so_far = keep_rows(history, stop > ROWS)
        result = retrain(bundle, so_far, [answer(3400, "accept", "current")], OPTIONS, ReadOptions())
        assert result.decision.objections == []
        bundle = as_bundle(result.trained.fitted)
    record = bundle.spec.training
    assert (record.baseline_end, [level.sensor for level in record.accepted]) == (old.spec.training.end, ["current"])
    without_creep = fit(keep_rows(HEALTHY, HEALTHY.times <= record.end), OPTIONS)
    assert narrowest_band(bundle, "oil") < 1.2 * narrowest_band(without_creep, "oil")
    assert told(bundle, keep_rows(history, ROWS >= 6000)) == {"oil"}
    assert told(bundle, keep_rows(with_faults(current=set_point), ROWS >= 6000)) == set()


def test_a_format_2_bundle_has_its_recording_judged_by_findings(old):
    one_alarm = Bundle(replace(old.spec, format=2, parts=None, keeps_baseline=False))
    history = with_faults(current=15.0 * (ROWS >= 4000), bearing=12.0 * (ROWS >= 4600))
    result = retrain(one_alarm, history, [answer(4200, "accept"), answer(4800, "repaired")], OPTIONS, ReadOptions())
    assert result.decision.objections == []
    assert told(as_bundle(result.trained.fitted), keep_rows(history, ROWS >= 6000)) == {"bearing"}


@pytest.fixture
def by_hand(tmp_path):
    return write_level_bundle(tmp_path / "old", rul=False, training=Training(START, START + 60 * 999, 1000))


def plain(x1=0.0, x2=0.0, failed=None):
    return with_faults(history_of(noise(len(ROWS), 3) + np.array([10, 20, 30]), failed), x1=x1, x2=x2)


def as_they_are(history):
    return TrainingRows(history, history, is_running=ROWS >= 0)


def with_threshold(bundle, threshold):
    return Bundle(replace(bundle.spec, alarm=replace(bundle.spec.alarm, threshold=threshold)))


@pytest.mark.parametrize(
    ("threshold", "objections"),
    [(6.0, []), (40.0, ["finds fewer", "finds no planted fault in 'x1'"]), (2.0, ["more false alarms", "for longer"])],
)
def test_a_deaf_or_a_noisy_bundle_is_refused(by_hand, threshold, objections):
    decision = decide(by_hand, with_threshold(by_hand, threshold), as_they_are(plain()), ROWS > 6000)
    assert bool(decision.objections) == bool(objections)
    assert all(words in " ".join(decision.objections) for words in objections)


def test_where_failures_are_many_they_decide(by_hand):
    rows = as_they_are(plain(12.0 * (ROWS % 100 >= 85), failed=ROWS % 100 == 99))
    decision = decide(by_hand, with_threshold(by_hand, 99.0), rows, ROWS >= 5000)
    assert decision.table[-1] == ("Failures caught, of 20", "20", "0")
    assert decision.objections == ["it warns of the failures less well, by more than noise"]


def test_a_bundle_that_misses_a_confirmed_fault_or_loses_its_rul_is_refused(by_hand, tmp_path):
    rows = TrainingRows(plain(), plain(5.0 * between(1500, 1700)), ROWS >= 0, confirmed_faults=[slice(1500, 1710)])
    decision = decide(write_level_bundle(tmp_path / "b"), with_threshold(by_hand, 20.0), rows, ROWS > 6000)
    assert ("Confirmed faults found, of 1", "1", "0") in decision.table
    assert "labelled useful" in decision.objections[0]
    assert "no RUL model" in decision.objections[-1]


def test_a_slow_fault_that_load_hides_from_a_format_1_bundle_is_not_learnt(by_hand):
    load = 15 * np.sin(ROWS / 23) + 9 * np.sin(ROWS / 7)
    history = keep_rows(plain(load, load + ramp(2500, 3999, 12)), ROWS < 4000)
    sensors = tuple(replace(each, scale=15.0, low=-99.0, high=99.0) for each in by_hand.spec.sensors)
    first_release = Bundle(replace(by_hand.spec, format=1, sensors=sensors))
    result = retrain(first_release, history, [], TrainOptions(conditions="x1"), ReadOptions())
    assert "nobody has answered ('x2')" in result.notes[0]
    assert told(as_bundle(result.trained.fitted), keep_rows(history, ROWS[:4000] >= 3000)) == {"x2"}


def test_with_nothing_new_nothing_is_trained(by_hand):
    result = retrain(by_hand, keep_rows(plain(), ROWS < 1050), [], TrainOptions(), ReadOptions())
    assert (result.trained, "too few rows" in result.decision.objections[0]) == (None, True)
