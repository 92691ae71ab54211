"""A pass over some of the sensors, or shared between threads, gives what the whole model does."""

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle.spec import Detector, Expected, Regression, Scoring, Statistic, Validation
from foreshock_trainer.scanning import runs
from support.bundles import small_spec, timeline_of
from support.scans import visit_rows

ROWS, SENSORS = 120, 8


@pytest.fixture
def world(monkeypatch):
    """x2 and x7 are expected from others, x3 marks the stops, and x4 has no guard."""
    monkeypatch.setattr(runs, "LARGE_CELLS", 0)
    rng, knots = np.random.default_rng(0), (-2.0, -1.0, 0.0, 1.0, 2.0)
    curves = tuple(map(tuple, rng.normal(size=(2, 5)).tolist()))
    models = {
        "x2": Regression(0.1, inputs={"x8": curves}, standstill=(1, 2)),
        "x7": Regression(0, inputs={"x1": curves}),
    }
    statistics = tuple(Statistic(kind, 4, ((1.0, 0.3), (0.3, 1.0))) for kind in ("change", "drift", "level"))
    whole = small_spec(
        SENSORS,
        detector=Detector({"x2": 0.5, "x6": 0.5}, statistics, reference_rows=20),
        expected=Expected(lag_rows=(1, 5), knots={"x1": knots, "x8": knots}, models=models),
        validation=Validation(at_rest={"x3": 1.0}),
    )
    whole = replace(whole, sensors=tuple(replace(s, typical=(float(s.name != "x4"),) * 3) for s in whole.sensors))
    values = rng.normal(10.0 * np.arange(1, SENSORS + 1), 1.5, (ROWS, SENSORS))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[30:40, 2], values[71:74], values[74:76, :-1] = 0.0, np.nan, np.nan  # x8 alone is back after the failure
    spec = Scoring(**{name: getattr(whole, name) for name in Scoring.__struct_fields__})
    return spec, timeline_of(values, np.arange(ROWS) == 70)


def whole_values(spec, timeline, view):
    return np.array([np.array(view(memory)) for memory in visit_rows(spec, timeline, np.arange(ROWS))])


def test_features_and_sizes_that_threads_share(world):
    features = runs.values_at(*world, np.arange(ROWS), "features", range(len(world[0].detector.statistics)))
    np.testing.assert_array_equal(features, whole_values(*world, lambda memory: memory.features[:-1]))
    np.testing.assert_array_equal(runs.norms_of(*world), whole_values(*world, lambda memory: memory.norms))


def test_one_sensor_brings_its_inputs_along(world):
    alone = runs.tracks_at(*world, np.arange(ROWS), "residual", sensors=np.array([6]))[0]
    tracks = whole_values(*world, lambda memory: memory.tracks)[:, 6]
    np.testing.assert_array_equal(alone[:, 6], np.where(tracks["good_rows"], tracks["residual"], np.nan))
    assert np.isnan(np.delete(alone, 6, axis=1)).all()


def test_the_machine_is_followed_without_the_other_sensors(world):
    alone, whole = runs.trace_machine(*world), runs.trace_rows(*world)
    assert len(set(whole["phase"])) == 4
    for field in ("phase", "age", "regime", "recent_failures"):
        np.testing.assert_array_equal(alone[field], whole[field])
