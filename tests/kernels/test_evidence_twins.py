"""A reading outside its range, a part's WMD and the estimate of a lost input, beside their slow twins."""

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Detector, Expected, Part, Regression, Statistic
from foreshock_agent.bundle.tags import Tag
from foreshock_kernels.evidence import QUIET
from foreshock_kernels.records import BAND_UNITS, KNOTS
from foreshock_trainer.scanning.runs import tracks_at
from foreshock_trainer.stages.statistics.features import features_at
from support.bundles import small_spec, timeline_of
from support.scans import visit_rows

ROWS, MEANS = 120, np.array([10.0, 20.0, 30.0])
ALL = np.arange(ROWS)
PLACES = np.linspace(-30, 30, KNOTS)
REACH = 20.0  # of the small spec's trained ranges, on each side of the mean


def timeline(scaled):
    return timeline_of(scaled + MEANS, np.zeros(len(scaled)))


def between(start, stop):
    return (start <= ALL) & (stop > ALL)


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal((ROWS, 3))


def line(slope):
    """An input's curves, for a single lag."""
    return (tuple((slope * PLACES).tolist()),)


def expected_of(models, conditions=()):
    return Expected(conditions, (1,), dict.fromkeys(("x1", "x2", "x3"), tuple(PLACES.tolist())), models)


def with_statistics(spec, statistics, units):
    sensors = tuple(replace(sensor, typical=units) for sensor in spec.sensors)
    return replace(spec, sensors=sensors, detector=Detector({"x2": 1.0}, statistics))


def slow_beyond_range(scaled, deviation, window, unit):
    means, mean = [], 0.0
    for beyond in (scaled - scaled.clip(-REACH, REACH)) / deviation:
        bound = abs(beyond) + BAND_UNITS * unit / 2
        mean = np.clip(mean + (beyond - mean) / window, -bound, bound)
        means.append(mean)
    return np.array(means)


def test_beyond_range_equals_its_slow_twin_and_a_condition_excuses_what_it_explains():
    window, unit, deviation = 6, 0.5, 0.25
    scaled = noise()
    scaled[:, 0] += 30 * between(40, 50)
    scaled[:, 1] += 30 * between(30, 60) - 20 * between(80, 100)
    scaled[:, 2] -= 28 * between(30, 60)
    expected = expected_of({"x3": Regression(0.0, deviation, None, {"x1": line(0.1)})}, conditions=("x1",))
    statistic = Statistic("range", window, gain=0.0, guard_gain=1.0)
    spec = with_statistics(small_spec(expected=expected), (statistic,), (unit,))
    own = features_at(spec, timeline(scaled), ALL)[:, 0]

    np.testing.assert_allclose(own[:, 0], slow_beyond_range(scaled[:, 0], 1.0, window, unit), atol=1e-9)
    np.testing.assert_allclose(own[:, 1], slow_beyond_range(scaled[:, 1], 1.0, window, unit), atol=1e-9)
    unexcused = slow_beyond_range(scaled[:, 2], deviation, window, unit)
    np.testing.assert_allclose(own[:, 2], np.where(between(40, 50), 0.0, unexcused), atol=1e-9)
    assert own[59, 1] > 8 > 2 > own[60, 1]


THRESHOLD, GUARD_GAINS, UNITS, PART_GAINS = 6.0, (1.5, 1.2), (0.5, 0.3), (1.0, 0.8)
WEIGHTS = {"x3": 0.7, "x1": 1.2}
MEMBERS = [2, 0]
COVARIANCES = (((0.25, 0.2), (0.2, 0.3)), ((0.1, 0.06), (0.06, 0.08)))
BANDS = THRESHOLD * np.array(UNITS) / GUARD_GAINS


def spec_with_a_part():
    """No finding opens in these few rows, so none keeps the blame. x2 harms only when high, and by 4 or more."""
    statistics = tuple(
        Statistic("level", window, gain=0.0, guard_gain=gain) for window, gain in zip((4, 16), GUARD_GAINS, strict=True)
    )
    spec = small_spec(threshold=THRESHOLD, tags={"x2": Tag(bad="high", matters=4.0)}, keeps_baseline=True)
    spec = replace(spec, alarm=replace(spec.alarm, on_delay_rows=ROWS + 1))
    return replace(with_statistics(spec, statistics, UNITS), parts=(Part("motor", WEIGHTS, COVARIANCES, PART_GAINS),))


def slow_wmd(features, statistic):
    """sqrt(d' W C^-1 W d), as a share of the threshold."""
    weighted = features[MEMBERS] * list(WEIGHTS.values())
    return PART_GAINS[statistic] * np.sqrt(weighted @ np.linalg.inv(COVARIANCES[statistic]) @ weighted) / THRESHOLD


def slow_significances(features):
    """[statistic, sensor]: a sensor's own ratio to its band, or its part's WMD if it is the member furthest out."""
    significances = np.nan_to_num(np.abs(features) / BANDS[:, None])
    for statistic, own in enumerate(significances):
        if not np.isnan(features[statistic, MEMBERS]).any():
            furthest = MEMBERS[np.argmax(own[MEMBERS])]
            own[furthest] = max(own[furthest], slow_wmd(features[statistic], statistic))
    return significances


@pytest.mark.parametrize("side", [1, -1])
def test_the_evidence_and_a_parts_wmd_equal_their_slow_twins(side):
    scaled = 0.3 * noise()
    scaled += side * between(20, ROWS)[:, None] * [1.2, 3.0, -1.2]  # neither member alone passes its band
    scaled[70:, 0] += side * 3.0
    scaled[85:100, 2] = np.nan
    rows_told_by_wmd_alone = 0
    for memory in visit_rows(spec_with_a_part(), timeline(scaled), ALL):
        features = memory.features[: len(BANDS)]
        significances = slow_significances(features)
        assert memory.state[0]["score"] == pytest.approx(THRESHOLD * significances.max())
        significances[significances < QUIET] = 0.0
        np.testing.assert_allclose(memory.findings["significance"], significances.max(axis=0), atol=1e-9)
        sizes = features[:, 1].clip(0) / 4.0
        harm = np.minimum(significances[:, 1], np.minimum(sizes, sizes**2)).max()
        assert memory.findings["harm"][1] == pytest.approx(harm)
        largest_ratio = np.abs(features[:, MEMBERS] / BANDS[:, None]).max()
        rows_told_by_wmd_alone += largest_ratio < 1 < significances[:, MEMBERS].max()
    assert rows_told_by_wmd_alone > 10


@pytest.mark.parametrize("keeps_baseline", [True, False], ids=["new bundle", "stored bundle"])
def test_the_estimate_of_a_lost_input_equals_its_slow_twin(keeps_baseline):
    """x1 follows x2, and x3 follows x1. A stored bundle holds x1's last value, and doubts it by its whole range."""
    scaled, spread = noise(), 0.2
    scaled[:, 0] = 0.5 + 0.8 * scaled[:, 1] + 0.1 * scaled[:, 0]
    scaled[:, 2] = 0.25 + 2 * scaled[:, 0]
    scaled[40:80, 0] = np.nan
    models = {
        "x1": Regression(0.5, spread, None, {"x2": line(0.8)}),
        "x3": Regression(0.25, 0.5, None, {"x1": line(2)}),
    }
    spec = small_spec(expected=expected_of(models), keeps_baseline=keeps_baseline)
    expected, margin = tracks_at(spec, timeline(scaled), ALL, "expected", "margin")[:, :, 2]

    lost, read = between(41 + spec.sensors[0].hold_rows, 80), ~between(40, 80)
    stand_in = 0.5 + 0.8 * scaled[lost, 1] if keeps_baseline else scaled[39, 0]
    uncertainty = spread if keeps_baseline else np.ptp(PLACES)
    np.testing.assert_allclose(expected[lost], 0.25 + 2 * stand_in, atol=1e-9)
    np.testing.assert_allclose(margin[lost], 2 * uncertainty, atol=1e-9)
    np.testing.assert_allclose(expected[read], scaled[read, 2], atol=1e-9)
    assert not margin[read].any()
