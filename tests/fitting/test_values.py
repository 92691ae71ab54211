"""Fits whose right answer is known from the distribution that made the data."""

import numpy as np
import pytest

from foreshock_trainer.data.dataset.blocks import find_blocks
from foreshock_trainer.data.history import ReadOptions
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.evaluate.backtest.baselines import hotelling_distances
from foreshock_trainer.scanning import runs
from foreshock_trainer.scanning.columns import map_columns
from foreshock_trainer.scanning.runs import trace_rows, tracks_at
from foreshock_trainer.stages.alarm.hazard import fit_hazard
from foreshock_trainer.stages.calibration.thresholds import return_level
from foreshock_trainer.stages.preprocessing import preprocess
from foreshock_trainer.stages.statistics.excerpt import excerpt
from foreshock_trainer.stages.statistics.windows import choose_windows, usual_windows
from support.machines import failing, history_of, noise


def preprocessed(values, failed=None, **flags):
    history = history_of(values, failed)
    return preprocess(history, make_plan(history, TrainOptions(**flags), ReadOptions()))


def test_the_tail_fit_gives_an_exponentials_quantile_far_past_the_sample():
    samples = np.random.default_rng(0).exponential(2.0, (400, 200))
    assert np.mean([return_level(own, 1e-4) for own in samples]) == pytest.approx(2 * np.log(1e4), rel=0.04)
    assert return_level(np.arange(101.0), 0.2) == 80
    assert return_level(np.append(np.arange(100.0), 1e9), 1e-3) < 200  # one outlier does not set it


@pytest.mark.parametrize("per_age", [-0.6, 0.0, 0.8])
def test_the_hazard_fit_finds_a_weibull_shape(per_age):
    """A Weibull life of shape k has a hazard that goes as age^(k - 1)."""
    lives = np.ceil(300 * np.random.default_rng(0).weibull(1 + per_age, 600)).astype(int) + 1
    failed = np.isin(np.arange(lives.sum() + 1), np.cumsum(lives))
    data = preprocessed(noise(len(failed), 1), failed, horizon="10min", min_lead="1min", settle="0min")
    trace = trace_rows(data.spec, data.timeline)
    hazard = fit_hazard(data.cycles, trace)
    # Recent failures fade with age, so the two slopes share the effect between them.
    assert np.polyfit(np.log1p(trace["age"]), hazard.risks(trace), 1)[0] == pytest.approx(per_age, abs=0.15)
    assert hazard.clusters == (per_age < 0)


def test_the_usual_windows_follow_the_horizon_and_the_length_of_the_history():
    long, short = (usual_windows(preprocessed(noise(rows), horizon="90min"), None) for rows in (5000, 200))
    assert long[:3] == [("change", 15), ("drift", 30), ("spread", 30)]
    assert short[:3] == [("change", 10), ("drift", 0), ("spread", 20)]


@pytest.mark.parametrize(("rows", "size", "chosen"), [(5, 2.2, 5), (30, 0.9, 20)])
def test_the_chosen_window_suits_the_length_of_the_sign(rows, size, chosen):
    values, failed = noise(30_000, 2), np.arange(30_000) % 300 == 299
    for end in np.flatnonzero(failed):
        values[end - 10 - rows : end - 10, 0] += size
    data = preprocessed(values, failed, horizon="60min", min_lead="5min", settle="5min")
    assert choose_windows(data, find_blocks(data.cycles), None)[0] == ("change", chosen)


def test_hotellings_distance_is_the_mahalanobis_distance_of_the_levels():
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    values = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 10_000)
    data = preprocessed(values + np.array([50, -7]))
    expected = np.einsum("ij,jk,ik->i", values, np.linalg.inv(covariance), values) ** 0.5
    healthy = tracks_at(data.spec, data.timeline, np.arange(len(values)), "scaled")[0]
    distances = hotelling_distances(data.spec, healthy, data.timeline.rows, np.zeros(len(values), int))
    np.testing.assert_allclose(distances, expected, rtol=0.05, atol=0.06)


def test_an_excerpt_keeps_whole_failures_and_calls_no_doomed_row_healthy():
    data = preprocessed(*failing(400), horizon="20min")
    sample = excerpt(data, huge_cells=0)
    rows = np.searchsorted(data.timeline.slots, sample.timeline.slots)
    assert excerpt(data) is data
    assert len(rows) < len(data.timeline) / 3
    assert find_blocks(sample.cycles).failing.sum() >= 150
    assert data.cycles.healthy[rows][sample.cycles.healthy].all()


def test_each_column_comes_whole_and_in_order_however_the_table_is_shared_out(monkeypatch):
    monkeypatch.setattr(runs, "LARGE_CELLS", 0)
    table = np.random.default_rng(0).normal(size=(2500, 20))[:, :19]
    indices, columns = zip(*map_columns(lambda index, column: (index, column), table), strict=True)
    assert indices == tuple(range(19))
    np.testing.assert_array_equal(columns, table.T)
