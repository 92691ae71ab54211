"""The contract that every statistic keeps. A new entry in KINDS is tested here with no edit."""

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.api import Bundle, Monitor
from foreshock_agent.bundle.spec import Detector, Statistic
from foreshock_kernels.statistics import KINDS
from foreshock_trainer.stages.statistics.features import features_at
from support.bundles import small_spec, timeline_of

ROWS, WINDOW, FAULT_AT = 200, 6, 120
pytestmark = pytest.mark.parametrize("kind", KINDS)


def spec_of(*kinds):
    statistics = tuple(Statistic(kind, WINDOW, ((1.0,),), guard_gain=1.0) for kind in kinds)
    spec = small_spec(threshold=1.0, detector=Detector({"x2": 1.0}, statistics, reference_rows=50, despike=True))
    return replace(spec, sensors=tuple(replace(each, low=each.mean - 2, high=each.mean + 2) for each in spec.sensors))


def readings(fault=0.0):
    """The fault moves x2 up and then down, and makes it noisy, so that every kind has something to see."""
    noise = 0.2 * np.random.default_rng(0).standard_normal((ROWS, 3))
    noise[FAULT_AT:, 1] += fault * (1 + 2 * noise[FAULT_AT:, 1]) * np.where(np.arange(FAULT_AT, ROWS) < 160, 1, -1)
    return noise + np.array([10.0, 20.0, 30.0])


def features(values, *kinds):
    """[row, sensor] of the last kind."""
    return features_at(spec_of(*kinds), timeline_of(values, np.zeros(len(values))), np.arange(len(values)))[:, -1]


def test_it_is_small_in_health_and_grows_in_the_faulty_sensor_alone(kind):
    healthy, faulty = features(readings(), kind), features(readings(fault=10), kind)
    assert np.abs(healthy[3 * WINDOW :]).max() < 0.5 < np.abs(faulty[FAULT_AT:, 1]).max()
    np.testing.assert_array_equal(faulty[:, [0, 2]], healthy[:, [0, 2]])


def test_it_reads_no_later_row(kind):
    values = readings(fault=10)
    np.testing.assert_array_equal(features(values[:130], kind), features(values, kind)[:130])


def test_it_does_not_depend_on_the_other_statistics(kind):
    for other in KINDS:
        np.testing.assert_array_equal(features(readings(10), other, kind), features(readings(10), kind))


@pytest.mark.parametrize("lost", [np.nan, np.inf, 20.0], ids=["silent", "bad", "stuck"])
def test_it_says_nothing_of_a_lost_sensor_and_recovers(kind, lost):
    values = readings()
    values[50:100, 1] = lost
    own = features(values, kind)[:, 1]
    assert np.isnan(own[60:100]).all()
    assert np.abs(own[100 + 3 * WINDOW :]).max() < 0.5


def test_it_stays_finite_on_huge_values(kind):
    values = readings()
    values[50:100] *= 1e300
    assert np.isfinite(features(values, kind)[3 * WINDOW :]).all()


def test_a_restored_monitor_scores_alike_and_names_the_sensor(kind):
    bundle, rows = Bundle(spec_of(kind)), [dict(zip(("x1", "x2", "x3"), row, strict=True)) for row in readings(20)]
    whole, restored, events = Monitor(bundle), Monitor(bundle), []
    for index, row in enumerate(rows):
        saved, restored = restored.snapshot(), Monitor(bundle)
        restored.restore(saved)
        events += whole.feed(60 * index, row)
        restored.feed(60 * index, row)
        assert restored.state() == whole.state()
    assert (events[0].reason, events[0].sensors[0].name) in {(KINDS[kind].reason, "x2"), ("change", "x2")}
