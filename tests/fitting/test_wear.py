"""Simulated filters that clog until they fail, each with a start-up and a life of its own."""

import dataclasses
import hashlib

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.rul_model import load_rul_model
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.evaluate.alarms import alarm_events
from foreshock_trainer.evaluate.backtest.folds import backtest
from foreshock_trainer.evaluate.backtest.scores import RulScores, score_folds
from foreshock_trainer.evaluate.backtest.wording import lifetimes_sentence, rul_sentence, shipped_table_sentence
from foreshock_trainer.maths.metrics.warnings import judge
from foreshock_trainer.scanning.runs import cycles_of, trace_rows
from foreshock_trainer.stages.preprocessing import Preprocessed
from foreshock_trainer.stages.rul.lifetimes import fit_lifetimes
from foreshock_trainer.workflows.train.verdict import judged
from support.machines import fit, history_of

NEED = TrainOptions(horizon="60min", min_lead="6min", settle="2min")


def filters(count, seed):
    rng, lives = np.random.default_rng(seed), []
    for length in rng.integers(250, 600, count):
        age = np.arange(length)
        flow = rng.uniform(55, 85) * np.minimum(age / 10, 1)
        lives.append(np.column_stack([600 * (age / length) ** 3, flow]) + rng.normal(0, [5, 1], (length, 2)))
    starts = np.cumsum([0, *map(len, lives)])
    history = history_of(np.vstack(lives), np.isin(np.arange(starts[-1]), starts[1:] - 1))
    return dataclasses.replace(history, unit_names=tuple(f"F{n:02}" for n in range(count)), unit_starts=starts)


@pytest.fixture(scope="module")
def spec():
    return fit(filters(20, 0), NEED).spec


def test_wear_is_caught_in_other_units_and_their_start_ups_raise_nothing(spec):
    cycles = cycles_of(filters(12, 1), spec)
    outcome = judge(cycles, trace_rows(spec, cycles.timeline)["alarm"], np.ones(len(cycles.timeline), bool))
    assert (outcome.caught.sum(), outcome.false_alarms, outcome.raises) == (12, 0, 12)
    assert outcome.warning_time < 0.2


def test_a_bundle_that_does_not_bear_out_its_backtest_loses_the_verdict(spec):
    history = filters(20, 0)
    scores = score_folds(backtest(history, make_plan(history, NEED, ReadOptions()), np.inf, with_paper=False))
    assert scores.caught >= scores.baselines["limit"].caught
    deaf, data = replace(spec, alarm=replace(spec.alarm, threshold=1e9)), Preprocessed(spec, cycles_of(history, spec))
    assert [judged(own, data, scores)[1] for own in (spec, deaf)] == ["better_than_chance", "no_better_than_chance"]


def test_the_lifetimes_stand_in_for_an_lstm_and_count_down_with_an_interval_that_holds(spec):
    cycles = cycles_of(filters(20, 0), spec)
    rul, onnx = fit_lifetimes(spec, 7200.0, cycles, trace_rows(spec, cycles.timeline))
    rul, others = replace(rul, sha256=hashlib.sha256(onnx).hexdigest()), filters(12, 1)
    ends = dict(zip(others.unit_names, others.times[others.unit_starts[1:] - 1], strict=True))
    events = [e for e in alarm_events(Bundle(replace(spec, rul=rul), load_rul_model(onnx, rul)), others) if e.rul]
    left = [ends[event.asset] - np.datetime64(event.time[:-1], "s").astype(float) for event in events]
    assert 0.7 < np.mean([e.rul.low <= truth <= e.rul.high for e, truth in zip(events, left, strict=True)]) < 0.95
    errors = np.array([event.rul.median for event in events]) - left
    assert np.sqrt(np.mean(errors**2)) < 0.8 * np.std(left)  # which is the error of the best constant
    for unit in others.unit_names:
        medians = [event.rul.median for event in events if event.asset == unit]
        assert len(medians) > 1
        assert (np.diff(medians) < 0).all()


def test_an_rul_is_not_judged_on_a_few_truths_and_one_that_lost_is_said_to_have():
    scores = RulScores(estimates=5, failures=1, rmse=0, score=0, coverage=1, constant_rmse=60, constant_score=1)
    assert "too little to judge" in rul_sentence(scores, "utc")
    assert "no better than" in rul_sentence(replace(scores, failures=9, rmse=70), "utc")


def test_a_table_of_lifetimes_ships_with_what_its_test_showed():
    good = RulScores(estimates=50, failures=9, rmse=30, score=0, coverage=0.78, constant_rmse=60, constant_score=1)
    lost, untested = replace(good, rmse=60), replace(good, failures=1)
    assert "off by 30s, which is better than the constant; its interval held 78%" in lifetimes_sentence(good, "utc")
    assert "no better than" in lifetimes_sentence(lost, "utc")
    assert shipped_table_sentence(good).endswith("alone.")
    assert "do not plan work by it" in shipped_table_sentence(lost)
    assert "nothing is known" in shipped_table_sentence(untested)
