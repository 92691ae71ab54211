import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foreshock_kernels.wmd import DIFFERENCE, WINDOW_REGISTERS, distance, slide, whiten, whitening_matrix


def slow_wmd(samples, weights, covariance, window):
    out = np.full(len(samples), np.nan)
    for stop in range(2 * window, len(samples) + 1):
        d = samples[stop - window : stop].mean(axis=0) - samples[stop - 2 * window : stop - window].mean(axis=0)
        out[stop - 1] = np.sqrt(d @ np.diag(weights) @ np.linalg.inv(covariance) @ np.diag(weights) @ d)
    return out


def streamed(samples, weights, covariance, window):
    whitening = whitening_matrix(weights, covariance)
    state = np.zeros((len(WINDOW_REGISTERS) + 2 * window, len(weights)))
    return np.array([distance(whitening, state[DIFFERENCE]) if slide(state, row) else np.nan for row in samples])


def problem(rows, sensors, seed=0):
    rng = np.random.default_rng(seed)
    mixing = rng.standard_normal((sensors, sensors))
    return rng.standard_normal((rows, sensors)), rng.random(sensors), mixing @ mixing.T + np.eye(sensors)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(rows=st.integers(0, 300), sensors=st.integers(1, 21), window=st.integers(1, 70))
def test_it_equals_its_slow_twin(rows, sensors, window):
    arguments = (*problem(rows, sensors, seed=rows), window)
    np.testing.assert_allclose(streamed(*arguments), slow_wmd(*arguments), atol=1e-10)


def test_flat_sensors_give_zero():
    _, weights, covariance = problem(0, 3)
    assert not streamed(np.full((50, 3), 7.0), weights, covariance, 4)[7:].any()


def test_it_forgets_the_rounding_that_a_huge_value_caused():
    samples, weights, covariance = problem(400, 3)
    samples[50] = 1e17
    arguments = (samples, weights, covariance, 3)
    np.testing.assert_allclose(streamed(*arguments)[200:], slow_wmd(*arguments)[200:], atol=1e-10)


def test_it_does_not_drift():
    samples, weights, covariance = problem(300_000, 2)
    samples += 1e6
    expected = slow_wmd(samples[-30:], weights, covariance, 5)[-20:]
    np.testing.assert_allclose(streamed(samples, weights, covariance, 5)[-20:], expected, atol=1e-8)


def test_a_covariance_that_does_not_fit_is_refused():
    _, weights, covariance = problem(10, 3)
    with pytest.raises(ValueError, match="a row for each weight"):
        whitening_matrix(weights[:2], covariance)
    with pytest.raises(ValueError, match="positive definite"):
        whitening_matrix(weights, np.ones((3, 3)))


def test_absent_sensors_leave_the_distance_over_the_rest():
    (d,), weights, covariance = problem(1, 6)
    present, whitening = np.array([True, False, True, True, False, True]), np.empty((6, 6))
    whiten(covariance, weights, present, whitening)
    kept = (weights * d)[present]
    assert distance(whitening, d) == pytest.approx(
        np.sqrt(kept @ np.linalg.inv(covariance[present][:, present]) @ kept)
    )
