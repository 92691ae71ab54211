"""Machines whose load and weather vary, trained with no failures and judged on later rows. All are simulated."""

import dataclasses

import numpy as np
import pytest

from foreshock_agent.bundle import Bundle
from foreshock_trainer.data.dataset.answers import seconds
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.alarms import alarm_events
from foreshock_trainer.workflows.train.pipeline import train
from support.machines import EXPORTS, PUMP, fit, history_of, noise, pump

ROWS, FAULT_AT = 3000, 500


@pytest.fixture(scope="module")
def bundle():
    return Bundle(train(pump(9000), TrainOptions(), ReadOptions()).fitted.spec)


def later(fault=0.0, *sensors, **weather):
    history = pump(ROWS, seed=1, **weather)
    history.values[FAULT_AT:, [PUMP.index(name) for name in sensors]] += np.reshape(fault, (-1, 1))
    return history


def raised(bundle, history):
    return [event for event in alarm_events(bundle, history) if event.state == "raised"]


def test_conditions_are_inferred_and_the_spec_shows_what_explains_each_sensor(bundle):
    expected, scales = bundle.spec.expected, {sensor.name: sensor.scale for sensor in bundle.spec.sensors}
    assert (expected.conditions, list(expected.models["vibration"].inputs)) == (("load", "ambient"), ["load"])
    # The bearing follows the square of the load, 20 rows late, and has 0.42 of noise and wander of its own.
    assert expected.models["bearing"].spread * scales["bearing"] < 0.55


def test_noise_gets_no_model_and_no_condition():
    expected = fit(history_of(noise(2000)), TrainOptions()).spec.expected
    assert (expected.models, expected.conditions) == ({}, ())


@pytest.mark.parametrize("weather", [{}, {"season": 15}, {"most_load": 1.25}], ids=["alike", "season", "load"])
def test_healthy_rows_are_quiet_even_outside_the_trained_range(bundle, weather):
    assert raised(bundle, later(**weather)) == []


@pytest.mark.parametrize("lost", ["load", "ambient", "winding1"])
def test_an_input_that_drops_out_is_no_alarm(bundle, lost):
    assert raised(bundle, later(np.where(np.arange(ROWS - FAULT_AT) < 1000, np.nan, 0), lost)) == []


@pytest.mark.parametrize("sensor", ["bearing", "oil", "winding1", "current"])
def test_a_slow_fault_inside_the_usual_range_stands_and_is_blamed_on_its_own_sensor(bundle, sensor):
    ramp = np.linspace(0, 6, ROWS - FAULT_AT)
    history = later(ramp, sensor)
    events = alarm_events(bundle, history)
    assert sum(event.state == "raised" for event in events) == 1
    for event in events:
        fault = np.interp(seconds(event.time), history.times[FAULT_AT:], ramp)
        # Until it outgrows their own noise and wander, a twin that rises is not to be told from one that falls.
        may_blame_the_twin = sensor == "winding1" and fault < 1.5
        assert fault > 0
        assert event.sensors[0].name == sensor or (may_blame_the_twin and event.sensors[0].name == "winding2")
    last = events[-1].sensors[0]
    assert (events[-1].state, last.value - last.expected) == ("updated", pytest.approx(6, abs=3))


def test_twins_do_not_hide_a_fault_that_they_share(bundle):
    assert raised(bundle, later(5.0, "winding1", "winding2"))[0].sensors[0].name.startswith("winding")


def test_the_verdicts_promises_are_kept_and_are_not_empty(bundle):
    promises, since = bundle.spec.training.sensitivity, 600.0 * np.arange(ROWS - FAULT_AT)
    assert (set(promises), bundle.spec.training.blind) == (set(PUMP[2:]), ())
    for name, own in promises.items():
        for fault, within in ((own.step, own.step_within), (own.drift * since / own.drift_within, own.drift_within)):
            first = raised(bundle, later(fault, name))[0]
            assert first.sensors[0].name == name
            assert np.datetime64(first.time[:-1], "s").astype(float) <= later().times[FAULT_AT] + within
    assert promises["bearing"].step < np.std(pump(9000).values[:, PUMP.index("bearing")]) / 2


def test_a_sensor_that_wanders_without_bound_is_named_as_blind():
    values = noise(3000, 3)
    values[:, 1] = values[:, 1].cumsum()
    trained = train(history_of(values), TrainOptions(), ReadOptions())
    assert trained.fitted.spec.training.blind == ("x2",)
    assert "blind to slow faults in 'x2'" in trained.verdict_text


def test_stops_are_found_without_a_running_signal_and_a_fault_is_one_alarm_through_them():
    bundle = fit(pump(7000, stops=True), TrainOptions())
    assert set(bundle.spec.validation.at_rest) == {"load", "current", "vibration"}
    assert raised(bundle, later(stops=True)) == []
    assert [event.sensors[0].name for event in raised(bundle, later(7.0, "bearing", stops=True))] == ["bearing"]


@pytest.mark.parametrize("export", EXPORTS)
def test_a_compressed_history_raises_nothing_on_raw_samples_but_a_step(export):
    bundle, raw = fit(history_of(export(noise(3000, 4))), TrainOptions()), noise(1500, 4, seed=1)
    assert len(bundle.spec.residual.compressed) == 4
    assert raised(bundle, history_of(raw)) == []
    raw[-20:, 1] += 6
    assert [event.sensors[0].name for event in raised(bundle, history_of(raw))] == ["x2"]


@pytest.mark.parametrize("seed", range(3))
def test_an_hour_of_smooth_wander_raises_nothing_in_the_next(seed):
    values, times = EXPORTS[0](noise(7200, 4, seed).cumsum(axis=0), 60), 1.7e9 + np.arange(7200.0)
    bundle = fit(history_of(values[:3600], times=times[:3600]), TrainOptions())
    assert raised(bundle, history_of(values, times=times)) == []


def test_a_sensor_that_leads_is_a_condition_only_if_it_is_named_for_a_demand():
    values = noise(3000, 2)
    values[:, 1] = values[:, 0] ** 2 + 0.1 * values[:, 1]
    named = (dataclasses.replace(history_of(values), columns=(name, "x2")) for name in ("load", "x1", "vibration"))
    assert [fit(history, TrainOptions()).spec.expected.conditions for history in named] == [("load",), (), ()]
