"""In a huge history, a fold's monitor warms up on only some of the earlier rows."""

import numpy as np
import pytest

from foreshock_trainer.data.dataset.splits import cut_at
from foreshock_trainer.data.dataset.timeline import to_timeline
from foreshock_trainer.evaluate.backtest.lead_in import from_lead_in
from foreshock_trainer.scanning.runs import trace_machine
from support.bundles import small_spec
from support.machines import history_of, noise

ROWS, TESTED_FROM = 10_000, 8000


def failing_every(rows):
    return history_of(noise(ROWS, 3), np.arange(ROWS) % rows == rows - 1)


@pytest.mark.parametrize(
    ("between_failures", "first_row"),
    [
        (2 * ROWS, 7000),  # none: the last eighth
        (20, 6999),  # many: from the one before that
        (100, 5099),  # fewer: the last 30
        (1000, 0),  # under 30: all
    ],
)
def test_the_lead_in_holds_rows_and_failures_enough(between_failures, first_row):
    history = failing_every(between_failures)
    kept = from_lead_in(history, cut_at(history, TESTED_FROM / ROWS), huge_cells=0)
    np.testing.assert_array_equal(kept.times, history.times[first_row:])


def test_the_tested_rows_have_their_true_age():
    history, spec = failing_every(230), small_spec()
    kept = from_lead_in(history, cut_at(history, TESTED_FROM / ROWS), huge_cells=0)
    whole, shortened = (trace_machine(spec, to_timeline(each, spec))["age"] for each in (history, kept))
    assert len(shortened) < len(whole)
    np.testing.assert_array_equal(shortened[TESTED_FROM - ROWS :], whole[TESTED_FROM:])


def test_a_smaller_history_is_kept_whole():
    history = failing_every(20)
    assert from_lead_in(history, cut_at(history, 0.8)) is history
