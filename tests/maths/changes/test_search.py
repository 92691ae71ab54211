import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.signal import lfilter

from foreshock_trainer.maths.changes import find_changes

SHAPE = (1000, 5)
TIME = np.linspace(0, 1, SHAPE[0])[:, None]


def white(seed=0, shape=SHAPE):
    return np.random.default_rng(seed).standard_normal(shape)


def remembering(noise, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)


def with_steps(values, size):
    stepped = values.copy()
    stepped[300:, 1] += size
    stepped[300:, 3] -= 2 * size
    stepped[700:, 0] -= size
    return stepped


def found(values, count=None):
    return [(change.row, change.sensors) for change in find_changes(values, count)]


def near(*changes, rows=2):
    return [(pytest.approx(row, abs=rows), sensors) for row, sensors in changes]


UNCHANGING = {
    "white": white,
    "autocorrelated": lambda seed: remembering(white(seed), 0.9),
    "random walk": lambda seed: white(seed).cumsum(axis=0),
    "shared wander": lambda seed: remembering(white(seed + 50, (1000, 1)), 0.95) + 0.5 * white(seed),
    "heavy-tailed": lambda seed: np.random.default_rng(seed).standard_t(2, SHAPE),
    "quantised": lambda seed: (0.3 * white(seed)).round(),
    "quantised ramp": lambda seed: (20 * TIME + 0.05 * white(seed)).round(),
    "sampled slowly": lambda seed: white(seed, (100, 5)).repeat(10, axis=0),
    "read now and then": lambda seed: np.where(np.arange(1000)[:, None] % 20, np.nan, 0.8 * white(seed)),
    "gappy": lambda seed: np.where((white(seed + 50) > 1) | (abs(TIME - 0.5) < 0.05), np.nan, white(seed)),
    "trend": lambda seed: 100 * TIME + white(seed),
    "curve": lambda seed: 50 * TIME**2 + 0.2 * white(seed),
    "sinusoid": lambda seed: 5 * np.sin(40 * TIME) + white(seed),
    "noiseless sinusoid": lambda seed: np.sin((10 + 30 * seed) * TIME + np.arange(5)),
}


@pytest.mark.parametrize("background", UNCHANGING)
def test_noise_and_smooth_movement_hold_no_change(background):
    assert [found(UNCHANGING[background](seed)) for seed in range(3)] == [[], [], []]


@pytest.mark.parametrize("count", [None, 2])
@pytest.mark.parametrize("background", UNCHANGING)
def test_clear_steps_are_found_on_every_background(background, count):
    assert found(with_steps(UNCHANGING[background](0), 10), count) == near((300, (3, 1)), (700, (0,)))


def test_faint_steps_are_found_from_many_rows():
    assert found(with_steps(white(), 1.5)) == near((300, (3, 1)), (700, (0,)), rows=5)


def test_a_step_in_two_of_many_sensors():
    values = white(shape=(800, 80))
    values[500:, [17, 60]] += [2.5, -4]
    assert found(values) == near((500, (60, 17)))


def test_close_steps_are_told_apart():
    values = white(shape=(600, 1)) + 10 * (np.arange(600) // 12 % 2)[:, None]
    assert [row for row, _ in found(values)] == list(range(12, 600, 12))


def test_noiseless_steps_are_exact():
    values = np.repeat([[0.0, 1.0], [5.0, 1.0], [2.0, 1.0], [2.0, 0.0]], 40, axis=0)
    assert found(values) == [(40, (0,)), (80, (0,)), (120, (1,))]


def test_a_long_series_loses_no_step():
    rows = np.arange(500, 30_000, 1000)
    values = white(shape=(30_000, 3))
    values[:, 2] += 3 * (np.searchsorted(rows, np.arange(30_000), side="right") % 2)
    assert [row for row, _ in found(values)] == pytest.approx(rows, abs=3)


def test_a_count_keeps_the_most_evident_in_order_of_time():
    values = with_steps(white(), 4)
    assert found(values, 0) == []
    assert found(values, 1) == near((300, (3, 1)))
    rows = [row for row, _ in found(values, 6)]
    assert len(rows) == 6
    assert min(np.diff(rows)) >= 3


def test_units_do_not_matter_and_derivatives_carry_them():
    values, units = with_steps(white(), 4), np.array([1e-6, 1.0, 1e6, -30.0, 0.1])
    plain, rescaled = find_changes(values), find_changes(units * (values + 1000))
    assert rescaled == plain
    assert plain[0].derivatives.argmax() == 3
    np.testing.assert_allclose(rescaled[0].derivatives, plain[0].derivatives * np.abs(units), rtol=1e-3)


def test_constant_and_empty_columns_are_harmless():
    values = with_steps(white(), 4)
    padded = np.column_stack([values, np.full(1000, 0.1), np.full(1000, np.nan)])
    assert find_changes(padded) == find_changes(values)
    assert not find_changes(padded)[0].derivatives[5:].any()
    assert find_changes(padded[:, 5:], 2) == []


def test_a_fault_code_is_a_spike_when_brief_and_hides_nothing_when_it_lasts():
    values = with_steps(white(), 6)
    values[100, 0] = values[500:560, 0] = 3.4e38
    assert found(values) == near((300, (3, 1)), (500, (0,)), (560, (0,)), (700, (0,)))


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=25), elements=st.floats(width=32)),
    st.none() | st.integers(0, 4),
    st.integers(1, 4),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_table_gives_well_formed_changes(values, count, window):
    changes = find_changes(values, count, window=window)
    assert all(np.diff([0, *(change.row for change in changes), len(values)]) >= window) or not changes
    assert all(change.sensors and np.isfinite(change.derivatives).all() for change in changes)
    assert count is None or len(changes) <= count


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="rows by columns"):
        find_changes(np.zeros(10))
    with pytest.raises(ValueError, match="window must be at least 1"):
        find_changes(white(), window=0)
