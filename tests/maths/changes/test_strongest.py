import numpy as np
import pytest

from foreshock_trainer.maths.changes import strongest_change


@pytest.mark.parametrize(("n_rows", "window"), [(10, 3), (30, 3), (60, 10), (200, 5)])
def test_the_step_is_placed_and_its_sensors_have_the_largest_derivatives(n_rows, window):
    values, row = 0.3 * np.random.default_rng(0).standard_normal((n_rows, 8)), n_rows * 3 // 5
    values[row:, [2, 5]] += [3, -5]
    values[1, 2] = np.nan
    change = strongest_change(values, window)
    assert (change.row, change.sensors) == (row, (5, 2))
    assert np.argsort(-change.derivatives)[:2].tolist() == [5, 2]


def test_the_larger_of_two_steps_wins():
    assert strongest_change(np.repeat([[0.0], [1.0], [4.0]], 20, axis=0), 3).row == 40


def test_a_flat_window_has_no_sensors_and_no_slope():
    change = strongest_change(np.ones((20, 3)), 3)
    assert change.sensors == ()
    assert not change.derivatives.any()


def test_the_window_shrinks_to_fit_but_one_row_is_refused():
    assert strongest_change(np.array([[0.0], [0.0], [1.0], [1.0]]), 10).row == 2
    with pytest.raises(ValueError, match="two rows"):
        strongest_change(np.zeros((1, 3)), 3)
