import dataclasses

import numpy as np

from foreshock_trainer.data.dataset.splits import cut_at
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.evaluate.backtest.folds import backtest
from foreshock_trainer.evaluate.backtest.scores import score_folds
from support.machines import failing, history_of, noise

NEED = TrainOptions(horizon="30min", min_lead="3min", settle="5min", warning_time="15%")


def folds_of(history):
    return backtest(history, make_plan(history, NEED, ReadOptions()), rul_from=np.inf, with_paper=False)


def test_real_signs_are_better_than_chance_and_are_credited_to_the_sensors():
    scores = score_folds(folds_of(history_of(*failing(40))))
    assert (scores.verdict, scores.caught) == ("better_than_chance", scores.failures)
    assert scores.sensors_add.caught > 5
    assert scores.sensors_add.p_value < 0.05
    assert scores.false_alarms <= 1  # the rest of the budget would buy nothing
    assert scores.baselines["limit"].caught > 0.8 * scores.failures
    assert all(rule.warning_time < 0.25 for rule in scores.baselines.values())


def test_failures_that_nothing_foretells_are_no_better_than_chance():
    histories = (history_of(noise(8000, seed=n), np.random.default_rng(n).random(8000) < 0.005) for n in range(3))
    assert {score_folds(folds_of(history)).verdict for history in histories} == {"no_better_than_chance"}


def test_few_failures_give_no_verdict():
    assert score_folds(folds_of(history_of(*failing(5)))).verdict == "too_few_failures"


def test_a_fold_learns_nothing_from_the_rows_that_it_is_tested_on():
    values, failed = failing(30)
    cut = int(0.4 * len(values))
    changed, others = values.copy(), failed.copy()
    changed[cut:], others[cut:] = 3 * noise(len(values) - cut, seed=9), np.roll(failed[cut:], 50)
    assert folds_of(history_of(values, failed))[0].spec == folds_of(history_of(changed, others))[0].spec


def test_the_default_horizon_and_settling_owe_nothing_to_tested_rows():
    values, failed = failing(30)
    oftener = np.where(np.arange(len(failed)) > 0.45 * len(failed), np.arange(len(failed)) % 40 == 0, failed)
    plans = [make_plan(history_of(values, own), TrainOptions(), ReadOptions()) for own in (failed, oftener)]
    assert len({(plan.horizon, plan.settle) for plan in plans}) == 1


def test_several_lives_are_split_by_unit():
    starts = np.array([0, 10, 50, 60, 80, 100])
    history = dataclasses.replace(history_of(noise(100)), unit_names=tuple("abcde"), unit_starts=starts)
    assert cut_at(history, 0.4).before(history).unit_names == ("a", "b")
