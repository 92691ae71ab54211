import numpy as np
import pytest

from foreshock_kernels.screening import is_invalid
from foreshock_trainer.data.dataset.timeline import to_timeline
from support.bundles import START, small_spec
from support.machines import history_of


def slow_grid(times, values, failed, step, average):
    slots = np.floor(times / step + 0.5).astype(int)
    rows = np.full((slots[-1] - slots[0] + 1, values.shape[1] + 1), np.nan)
    for place, slot in enumerate(range(slots[0], slots[-1] + 1)):
        for column, series in enumerate(values.T):
            own, before = (series[(slots == each) & ~np.isnan(series)] for each in (slot, slot - 1))
            if len(own):
                rows[place, column] = np.mean([*before[1:], own[0]]) if average else own[0]
            elif len(before) and before[-1] != pytest.approx(rows[place - 1, column]):
                rows[place, column] = before[-1]
        if slot in slots:
            rows[place, -1] = failed[slots == slot].any()
    return rows


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_placing_equals_its_slow_twin(seed, average):
    rng = np.random.default_rng(seed)
    times, failed = START + np.cumsum(rng.uniform(1, 150 / (seed + 1), 200)), rng.random(200) < 0.05
    values = np.where(rng.random((200, 3)) < 0.4, np.nan, rng.integers(0, 4, (200, 3)))
    spoilt = np.where(np.isnan(values) & (rng.random((200, 3)) < 0.3), -9999, values)
    timeline = to_timeline(history_of(spoilt, failed, times), small_spec(average_samples=average))
    np.testing.assert_allclose(timeline.rows, slow_grid(times, values, failed, 60, average), atol=1e-12)


def test_a_sentinel_is_invalid_only_far_from_the_sensors_range():
    near, far = np.array([-np.inf, np.inf, 0, 40_000]), np.array([-np.inf, np.inf, 0, 100])
    codes = [9999, 32767, float(np.float32(3276.7))]
    assert not any(is_invalid(near, float(value)) for value in [*codes, np.nan])
    assert all(is_invalid(far, float(value)) for value in [*codes, -9999, -32768, 65535, -999.25, 3.4028235e38])
    assert not any(is_invalid(far, value) for value in [9998.0, -5000.0, 1e6, 32767.5])
