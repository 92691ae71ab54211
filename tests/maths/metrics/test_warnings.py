"""The scoring rules, on cases small enough to work out by hand. The horizon is 30 rows, the lead 2, settling 5."""

import numpy as np
import pytest

from foreshock_trainer.maths.metrics.warnings import Outcome, judge
from foreshock_trainer.scanning.runs import cycles_of
from foreshock_trainer.stages.rul.errors import asymmetric_score
from support.bundles import small_spec
from support.machines import history_of, noise


def judged(failures, *alarms):
    rows, standing = np.arange(300), np.zeros(300, bool)
    for start, stop in alarms:
        standing[start:stop] = True
    return judge(cycles_of(history_of(noise(300, 3), np.isin(rows, failures)), small_spec()), standing, rows >= 0)


@pytest.mark.parametrize(
    ("alarm", "caught", "false", "warned_rows"),
    [
        ((90, 91), 1, 0, 10),
        ((98, 100), 1, 0, 2),
        ((99, 100), 0, 0, 1),
        ((69, 70), 1, 0, 30),
        ((68, 69), 0, 1, 30),
        ((20, 100), 1, 0, 80),
        ((150, 200), 0, 1, 50),
        ((290, 291), 0, 0, 10),
    ],
)
def test_one_alarm_and_a_failure_at_row_100(alarm, caught, false, warned_rows):
    outcome = judged([100], alarm)
    assert (outcome.caught.sum(), outcome.false_alarms, outcome.warning.sum()) == (caught, false, warned_rows)
    assert len(outcome.warning) == 300 - 1 - 5
    assert outcome.lead_rows.tolist() == [100 - alarm[0]] * caught


def test_a_failure_soon_after_a_restart_is_counted_apart():
    outcome = judged([100, 107, 200])
    assert (len(outcome.deadlines), outcome.too_soon) == (2, 1)


def test_the_p_value_is_the_share_of_circular_shifts_that_catch_as_many():
    rng = np.random.default_rng(0)
    warning, deadlines = np.repeat(rng.random(50) < 0.3, 7), np.sort(rng.choice(350, 25, replace=False))
    catches = np.array([np.roll(warning, shift)[deadlines].sum() for shift in range(350)])
    assert Outcome(warning, deadlines, deadlines, 0, 0, 0).p_value == pytest.approx(np.mean(catches >= catches[0]))


def test_an_answer_that_is_too_long_costs_more():
    assert asymmetric_score(np.array([10.0])) == asymmetric_score(np.array([-13.0])) == pytest.approx(np.e - 1)
