"""Expected values, levels, limits and inferred stops, beside twins that look back over whole series."""

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Detector, Expected, Regression, Statistic, Validation
from foreshock_kernels.expected import lagged_basis
from foreshock_kernels.records import BAND_UNITS, KNOTS, STOPPED
from foreshock_trainer.scanning.runs import trace_rows, tracks_at
from foreshock_trainer.stages.statistics.features import features_at
from support.bundles import small_spec, timeline_of

ROWS, MEANS, SPREAD = 150, np.array([10.0, 20.0, 30.0]), 0.5
PLACES = np.linspace(-3, 3, KNOTS)
ALL = np.arange(ROWS)


def timeline(scaled):
    return timeline_of(scaled + MEANS, np.zeros(len(scaled)))


def modelled(curves, lags):
    """x3 from x1 and x2. `curves` is [input, lag, knot]."""
    inputs = {name: tuple(map(tuple, own.tolist())) for name, own in zip(("x1", "x2"), curves, strict=True)}
    knots = dict.fromkeys(inputs, tuple(PLACES.tolist()))
    return small_spec(expected=Expected((), lags, knots, {"x3": Regression(0.25, SPREAD, None, inputs)}))


def slow_lag(values, lag):
    """An exponentially weighted mean, as if the first value had always stood."""
    keep = 1 - 1 / lag
    return np.array(
        [keep**row * values[0] + sum(keep ** (row - k) * values[k] for k in range(1, row + 1)) / lag for row in ALL]
    )


def slow_median(values):
    return np.array([np.median(values[row - 2 : row + 1]) if row >= 2 else values[row] for row in ALL])


def slow_mean(values, rows):
    """A plain mean of the first rows, and exponentially weighted from there."""
    means = list(np.cumsum(values[:rows]) / np.arange(1, rows + 1))
    for value in values[rows:]:
        means.append(means[-1] + (value - means[-1]) / rows)
    return np.array(means)


@pytest.mark.parametrize("lags", [(1,), (1, 4, 16), (1, 2, 3, 5, 8, 13, 21)])
def test_the_expected_value_equals_its_slow_twin(lags):
    rng = np.random.default_rng(len(lags))
    scaled, curves = rng.uniform(-3, 3, (ROWS, 3)), rng.standard_normal((2, len(lags), KNOTS))
    twin = 0.25 + sum(
        slow_lag(np.interp(scaled[:, source], PLACES, curves[source, index]), lag)
        for source in range(2)
        for index, lag in enumerate(lags)
    )
    expected, residual, margin = tracks_at(
        modelled(curves, lags), timeline(scaled), ALL, "expected", "residual", "margin"
    )[:, :, 2]
    np.testing.assert_allclose(expected, twin, atol=1e-9)
    error = scaled[:, 2] - twin
    np.testing.assert_allclose(residual, np.sign(error) * np.maximum(np.abs(error) - margin, 0) / SPREAD, atol=1e-9)
    assert margin[-1] < 0.01  # what was not known of the time before the first row has faded


def test_the_basis_that_curves_are_fitted_on_equals_its_slow_twin():
    values, lags, never = np.random.default_rng(0).uniform(-3, 3, ROWS), np.array([1.0, 7.0]), np.zeros(ROWS, bool)
    out = np.empty((ROWS // 3, KNOTS, 2))
    lagged_basis(values, never, ALL == 0, PLACES, lags, ALL[::3].copy(), np.zeros((KNOTS, 2)), out)
    twin = [[slow_lag(np.interp(values, PLACES, hat), lag)[::3] for lag in lags] for hat in np.eye(KNOTS)]
    np.testing.assert_allclose(out, np.transpose(twin, (2, 0, 1)), atol=1e-9)


@pytest.mark.parametrize("reading", [np.nan, 9.0], ids=["silent", "far outside its knots"])
def test_an_input_in_doubt_widens_the_band_instead_of_moving_the_residual(reading):
    scaled = np.random.default_rng(0).uniform(-3, 3, (ROWS, 3))
    scaled[:, 2] = 0.25 + 2 * scaled[:, 0]
    scaled[50:100, 0] = reading + scaled[50:100, 1] / 10
    if reading > 0:
        scaled[50:100, 2] = 0.25 + 2 * 4.0 + scaled[50:100, 1] / 10  # the true curve levels off where the line runs on
    spec = modelled(np.array([[2 * PLACES], [0 * PLACES]]), (1,))
    residual, margin = tracks_at(spec, timeline(scaled), ALL, "residual", "margin")[:, :, 2]
    assert np.abs(residual[55:]).max() < 1e-9
    assert margin[55:100].min() > 5 > 1e-9 > margin[105:].max()


def features(statistic, scaled, unit=1.0):
    spec = small_spec(detector=Detector({"x2": 1.0}, (statistic,), reference_rows=40, despike=True))
    spec = replace(spec, sensors=tuple(replace(sensor, typical=(unit,)) for sensor in spec.sensors))
    return features_at(spec, timeline(scaled), ALL)[:, 0, 0]


def stepping():
    return np.random.default_rng(0).standard_normal((ROWS, 3)) + 12 * ((ALL >= 50) & (ALL < 100))[:, None]


def test_the_level_equals_its_slow_twin_and_does_not_outlast_a_large_fault():
    window, unit, twin, mean, recent = 24, 0.25, [], 0.0, 0.0
    median = slow_median(stepping()[:, 0])
    for value in stepping()[:, 0].clip(median - 3, median + 3):
        mean, recent = mean + (value - mean) / window, recent + (value - recent) * 8 / window
        mean = np.clip(mean, *np.array([-1, 1]) * (abs(recent) + BAND_UNITS * unit))
        twin.append(mean)
    own = features(Statistic("level", window, gain=0.0, guard_gain=1.0), stepping(), unit)
    np.testing.assert_allclose(own, twin, atol=1e-9)
    assert own[99] > 10 > 2 > own[115]


def test_a_coarse_sensors_level_is_not_biased_and_a_spike_hardly_moves_it():
    window = 24
    statistic = Statistic("level", window, gain=0.0, guard_gain=1.0)
    scaled = np.where(ALL % 4 == 0, 1.5, -0.5)[:, None] + stepping() / 1e4
    plain = features(statistic, scaled)
    assert np.abs(plain[50:]).max() < 0.1  # its median is -0.5

    scaled[-11] = 1000
    moved = features(statistic, scaled) - plain
    # It counts as a reading 3 deviations above the median, in place of one at the median.
    assert moved[-11] == pytest.approx(3 / window, rel=0.01)
    assert np.abs(moved).argmax() == ROWS - 11


@pytest.mark.parametrize("discount", [0.0, 0.85])
@pytest.mark.parametrize(("kind", "sign"), [("high", 1), ("low", -1)])
def test_a_limit_equals_its_slow_twin(kind, sign, discount):
    smooth = slow_median(stepping()[:, 0])
    twin = np.maximum(slow_mean(smooth, 4) - discount * slow_mean(smooth, 40) - 0.3, 0)
    own = features(Statistic(kind, 4, gain=0.0, guard_gain=1.0, origin=0.3, discount=discount), sign * stepping())
    np.testing.assert_allclose(own, np.where(ALL >= 3, twin, np.nan), atol=1e-9)


def test_the_machine_is_stopped_while_most_marks_are_at_rest():
    rng = np.random.default_rng(0)
    resting = np.repeat(rng.random((ROWS // 10, 3)) < 0.4, 10, axis=0)
    scaled = np.where(resting, -MEANS, 0) + rng.uniform(-0.5, 0.5, (ROWS, 3))
    spec = small_spec(validation=Validation(dict.fromkeys(("x1", "x2", "x3"), 2.0)))
    stopped = trace_rows(spec, timeline(scaled))["phase"] == STOPPED
    assert stopped.tolist() == (resting.sum(axis=1) >= 2).tolist() != [False] * ROWS
