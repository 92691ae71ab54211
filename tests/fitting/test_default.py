"""The default detector on simulated machines, always judged on rows that it was not fitted on."""

import dataclasses
from datetime import datetime

import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.evaluate.alarms import alarm_events
from foreshock_trainer.stages.methods import default
from support.bundles import START
from support.machines import failing, fit, history_of, noise

RARELY = TrainOptions(horizon="30min", min_lead="3min", settle="5min", false_alarms="1/week")


def raises(bundle, values, failed=None):
    """By row."""
    events = [event for event in alarm_events(bundle, history_of(values, failed)) if event.state == "raised"]
    return {int(datetime.fromisoformat(event.time).timestamp() - START) // 60: event for event in events}


def first_from(row, raised):
    return next((at, event) for at, event in raised.items() if at >= row)


@pytest.fixture(scope="module")
def unsupervised():
    return fit(history_of(noise(10_000)), RARELY, rul=True)


@pytest.fixture(scope="module")
def supervised():
    return fit(history_of(*failing(40)), RARELY)


@pytest.mark.parametrize(
    ("reason", "spoil", "within"),
    [
        ("change", lambda x: x + 6, 6),
        ("drift level", lambda x: x + np.linspace(0, 8, len(x)), 500),
        ("spread", lambda x: x * np.linspace(1, 6, len(x)), 500),
    ],
)
def test_healthy_rows_alone_give_an_alarm_that_says_what_happened(unsupervised, reason, spoil, within):
    values = noise(1500, seed=1)
    values[500:, 2] = spoil(values[500:, 2])
    row, event = first_from(500, raises(unsupervised, values))
    assert (event.reason in reason.split(), event.sensors[0].name, event.rul) == (True, "x3", None)
    assert row < 500 + within


@pytest.mark.parametrize("size", [6, 10, 30])
def test_a_step_is_called_a_change_whichever_statistic_crosses_first(unsupervised, size):
    steps = (noise(400, seed=seed) + np.outer(np.arange(400) >= 300, [0, size, 0, 0, 0, 0]) for seed in range(1, 11))
    assert {first_from(300, raises(unsupervised, values))[1].reason for values in steps} == {"change"}


def test_a_very_slow_fault_is_not_swallowed(unsupervised):
    values = noise(40_000, seed=1)
    values[:, 0] += np.linspace(0, 10, len(values))
    last = alarm_events(unsupervised, history_of(values))[-1]
    assert (last.state, last.reason) == ("updated", "level")


def test_a_spike_or_a_sensor_that_sticks_is_no_alarm(unsupervised):
    values = noise(600, seed=1)
    values[200, 0], values[400:, 1] = 1e4, 300.0
    assert raises(unsupervised, values) == {}


@pytest.mark.parametrize(("growth", "most"), [(1.0, 15), (1.5, 60)])
def test_the_false_alarm_budget_is_a_ceiling_even_as_the_noise_grows(growth, most):
    bundle = fit(history_of(noise(10_000)), dataclasses.replace(RARELY, false_alarms="2/day"))
    values = noise(30 * 1440, seed=1) * np.linspace(1, growth, 30 * 1440)[:, None]
    values[-30:, 2] += 8 * growth  # a deaf detector would keep any budget
    *false_alarms, last = raises(bundle, values)
    assert len(false_alarms) <= most
    assert last >= len(values) - 30


def test_the_sensors_that_foretell_failures_are_chosen_and_warn_in_time(supervised):
    assert set(supervised.spec.detector.weights) == {"x2", "x5"}
    values, failed = failing(20, seed=1)
    rows = np.array(list(raises(supervised, values, failed)))
    assert all(((rows >= end - 20) & (rows <= end - 3)).any() for end in np.flatnonzero(failed))
    assert len(rows) <= 22


def test_the_guard_notices_a_fault_in_a_sensor_that_was_not_chosen(supervised):
    values = noise(600, seed=2)
    values[300:, 0] += 8
    row, event = first_from(300, raises(supervised, values))
    assert (row < 310, event.sensors[0].name) == (True, "x1")


@pytest.mark.parametrize("jitter", [0.0, 0.3], ids=["a grade", "a set-point"])
def test_a_planned_change_of_regime_is_no_alarm_and_a_fault_within_it_is(jitter):
    def graded(rows, seed):
        values, grade = noise(rows, seed=seed), np.arange(rows) // 400 % 3
        values[:, :5] += 20 * grade[:, None]
        values[:, 5] = 10 * grade + jitter * np.tanh(values[:, 5])
        return values

    bundle, values = fit(history_of(graded(10_000, 0)), dataclasses.replace(RARELY, regime=("x6",))), graded(2000, 1)
    values[1800:, 0] += 8
    assert len(bundle.spec.regimes) == 3
    assert 1800 <= min(raises(bundle, values)) < 1810


def test_stops_are_neither_learnt_nor_alarmed_on():
    def stopping(rows, seed):
        values, running = noise(rows, seed=seed) + 50, np.arange(rows) % 500 < 400
        return np.column_stack([values[:, :5] * running[:, None], running])

    bundle = fit(history_of(stopping(10_000, 0)), dataclasses.replace(RARELY, running="x6"))
    assert bundle.spec.sensors[0].scale == pytest.approx(1, abs=0.1)
    assert raises(bundle, stopping(2000, 1)) == {}


def test_failures_that_cluster_give_alarms_from_history():
    rng = np.random.default_rng(0)
    ends = np.cumsum(np.where(rng.random(120) < 0.5, rng.integers(15, 35, 120), rng.integers(200, 700, 120)))
    values, failed = noise(ends[-1] + 1, 3), np.isin(np.arange(ends[-1] + 1), ends)
    bundle = fit(history_of(values, failed), dataclasses.replace(RARELY, false_alarms=None, warning_time="15%"))
    reasons = [event.reason for event in raises(bundle, noise(len(values), 3, seed=1), failed).values()]
    assert reasons.count("history") > 0.7 * len(reasons) > 40


@pytest.mark.parametrize(("rows", "sensors", "shift"), [(2, 1, -9999), (31, slice(None), -50)])
def test_a_few_wild_spells_in_training_do_not_deafen_the_alarm(rows, sensors, shift):
    past, values = noise(3000), noise(600, seed=1)
    for start in (700, 2100):
        past[start : start + rows, sensors] += shift
    values[300:, 1] += 5
    assert 300 <= min(raises(fit(history_of(past), RARELY), values)) < 310


def test_a_standing_fault_is_one_alarm_through_changes_of_regime():
    def graded(rows, seed):
        return np.column_stack([noise(rows, 3, seed), np.arange(rows) // 150 % 2])

    bundle, values = fit(history_of(graded(6000, 0)), dataclasses.replace(RARELY, regime=("x4",))), graded(2000, 1)
    values[200:, 0] += 10
    assert len(raises(bundle, values)) == 1


def test_constant_and_twin_sensors_do_no_harm():
    values = noise(3000)
    values[:, 1], values[:, 2] = 5.0, values[:, 0]
    bundle = fit(history_of(values), RARELY)
    values[2000:, 3] += 8
    raised = raises(bundle, values)
    row, event = first_from(0, raised)
    assert (2000 <= row < 2010, event.sensors[0].name) == (True, "x4")
    assert "x2" not in {sensor.name for event in raised.values() for sensor in event.sensors}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"warning_time": "10%"}, "Give one of them"),
        ({"false_alarms": "often"}, "--false-alarms"),
        ({"min_lead": "2h"}, "--horizon must be longer"),
        ({"window": "9d"}, "--window must be"),
        ({"regime": ("grade",)}, "no column 'grade' that can be used. The columns are 'x1', "),
        ({"conditions": "x22"}, "no column 'x22' that can be used. Did you mean 'x2'"),
        ({"running": "x1>99"}, "show healthy running"),
    ],
)
def test_options_that_cannot_work_are_named(flags, message):
    with pytest.raises(InputError, match=message):
        fit(history_of(noise(1000)), dataclasses.replace(RARELY, **flags))


@pytest.mark.parametrize("has_signs", [True, False])
def test_the_first_of_many_failures_settle_only_that_the_sensors_do_foretell_them(monkeypatch, has_signs):
    monkeypatch.setattr(default, "_FIRST_LOOK_FAILURES", 50)
    rows_looked_at, standing_on = [], default._standing_on

    def counted(half, *rest):
        rows_looked_at.append(len(half))
        return standing_on(half, *rest)

    monkeypatch.setattr(default, "_standing_on", counted)
    values, failed = failing(100)
    bundle = fit(history_of(values if has_signs else noise(len(values), seed=1), failed), RARELY)
    assert rows_looked_at.count(len(values)) == (0 if has_signs else 2)
    assert any(statistic.gain for statistic in bundle.spec.detector.statistics) == has_signs
