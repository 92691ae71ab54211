"""The stages, through `scan`, beside twins that look back over whole series."""

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import Columns, Detector, Regime, Rul, Running, Statistic
from foreshock_agent.monitor.score.rul import rul_window
from foreshock_kernels.records import DOWN, MONITORED, SETTLING, STOPPED
from foreshock_trainer.scanning.runs import norms_of, trace_rows
from foreshock_trainer.stages.calibration.thresholds import scores_at
from support.bundles import small_spec, timeline_of
from support.scans import visit_rows

ROWS, CHANGE, DRIFT, SPREAD, REFERENCE, WANDER, NOISE, HOLD, STUCK = 300, 4, 6, 10, 40, 0.5, 1.3, 3, 2
WEIGHTS, COVARIANCE = np.array([0.7, 0.3]), ((1.0, 0.4), (0.4, 2.0))
GAINS, GUARD_GAINS, TYPICAL = (1.0, 0.8, 3.0), (0.3, 0.2, 0.9), (0.5, 0.6, 0.2)
LEVELS = np.array([10.0, 20.0, 30.0])


def full_spec(**changes):
    windows = zip(("change", "drift", "spread"), (CHANGE, DRIFT, SPREAD), GAINS, GUARD_GAINS, strict=True)
    statistics = tuple(Statistic(kind, rows, COVARIANCE, *gains) for kind, rows, *gains in windows)
    detector = Detector({"x1": 0.7, "x2": 0.3}, statistics, reference_rows=REFERENCE, despike=True)
    spec = small_spec(detector=detector, **changes)
    return replace(spec, sensors=tuple(replace(s, noise=NOISE, wander=WANDER, typical=TYPICAL) for s in spec.sensors))


def slow_hold(column):
    """Each row's usable value: the last sample, unless it is too old or has been repeated too often."""
    held = np.full(len(column), np.nan)
    for row in range(len(column)):
        seen = np.flatnonzero(np.isfinite(column[: row + 1]))
        stuck = len(seen) > STUCK and len(set(column[seen[-STUCK - 1 :]])) == 1
        if len(seen) and row - seen[-1] <= HOLD and not stuck:
            held[row] = column[seen[-1]]
    return held


def slow_features(column):
    """[row, kind] for one sensor, already less its mean."""
    held, features = slow_hold(column), np.full((len(column), 3), np.nan)
    run, smooth, taken, reference, level, variance = [], [], 0, 0.0, 0.0, 1.0
    for row, value in enumerate(held):
        if np.isnan(value):
            run, smooth = [], []
            continue
        run.append(value)
        smooth.append(np.median(run[-3:]) if len(run) >= 3 else value)
        if len(run) >= 2 * CHANGE:
            features[row, 0] = np.mean(smooth[-CHANGE:]) - np.mean(smooth[-2 * CHANGE : -CHANGE])
        taken += 1
        level = np.mean(smooth) if len(run) <= DRIFT else level + (smooth[-1] - level) / DRIFT
        reference += (smooth[-1] - reference) / min(taken, REFERENCE)
        if len(run) >= DRIFT:
            features[row, 1] = level - np.clip(reference, -WANDER, WANDER)
        if len(run) == 1:
            variance = 1.0
        elif np.isfinite(column[row]):
            variance += (min(((run[-1] - run[-2]) / NOISE) ** 2, 9 * max(variance, 1)) - variance) / SPREAD
        features[row, 2] = max(np.log(variance) / 2, 0)
    return features


def slow_score(features):
    """From [kind, sensor], the first two sensors being weighted."""
    sizes = []
    for kind, own in enumerate(features):
        here = ~np.isnan(own[:2])
        if here.any():
            d = (WEIGHTS * own[:2])[here]
            sizes.append(GAINS[kind] * np.sqrt(d @ np.linalg.solve(np.array(COVARIANCE)[here][:, here], d)))
        sizes += [GUARD_GAINS[kind] * abs(each) / TYPICAL[kind] for each in own[~np.isnan(own)]]
    return max(sizes, default=np.nan)


@pytest.mark.parametrize("seed", range(5))
def test_features_and_score_equal_their_slow_twins(seed):
    rng, spec = np.random.default_rng(seed), full_spec()
    values = rng.standard_normal((ROWS, 3)) * np.linspace(1, 3, ROWS)[:, None] + np.linspace(0, 4, ROWS)[:, None]
    values[rng.random(values.shape) < 0.05] = np.nan
    values[100:115, seed % 3], values[150:160, 1], values[200:206], values[250, 0] = np.nan, 2.0, np.inf, 500
    timeline = timeline_of(values + LEVELS, np.zeros(ROWS))
    expected = np.stack([slow_features(column) for column in values.T], axis=2)
    features = [memory.features[:3].copy() for memory in visit_rows(spec, timeline, np.arange(ROWS))]
    np.testing.assert_allclose(features, expected, atol=1e-9)
    np.testing.assert_allclose(trace_rows(spec, timeline)["score"], list(map(slow_score, expected)), atol=1e-9)
    np.testing.assert_allclose(
        scores_at(1 / np.transpose([GAINS, GUARD_GAINS]).copy(), norms_of(spec, timeline)),
        list(map(slow_score, expected)),
        atol=1e-9,
    )


def test_the_level_that_a_repair_leaves_is_no_drift():
    values, failed = np.random.default_rng(0).normal(LEVELS, 0.1, (ROWS, 3)), np.arange(ROWS) == 100
    values[100:] += 5
    repaired, unexplained = (norms_of(full_spec(), timeline_of(values, failed * each))[-1, 1, 0] for each in (1, 0))
    assert repaired < 0.2 < 2 < unexplained


def slow_phases(failed, running, settle):
    halted = failed | ~running
    for row in range(len(failed)):
        settling = halted[max(row - settle, 0) : row].any()
        yield DOWN if failed[row] else STOPPED if halted[row] else SETTLING if settling else MONITORED


@pytest.mark.parametrize("seed", range(3))
def test_phases_equal_their_slow_twin(seed):
    rng = np.random.default_rng(seed)
    failed, running = np.repeat(rng.random(100) < 0.08, 3), np.repeat(rng.random(60) > 0.1, 5)
    spec = full_spec(columns=Columns("time", "y", running=Running("speed", above=5)))
    trace = trace_rows(spec, timeline_of(rng.normal(LEVELS, 1, (ROWS, 3)), 9 * running, failed))
    assert trace["phase"].tolist() == list(slow_phases(failed, running, settle=5))
    assert np.isnan(trace["score"][trace["phase"] != MONITORED]).all()


def test_each_row_is_scaled_by_its_nearest_regime():
    rng = np.random.default_rng(0)
    regimes = tuple(
        Regime(str(n), (10.0 * n,), (1.0,), tuple((LEVELS * n).tolist()), (float(n),) * 3) for n in (1, 2, 3)
    )
    spec = full_spec(columns=Columns("time", "y", regime=("load",)), regimes=regimes)
    which, noise = rng.integers(1, 4, ROWS), rng.standard_normal((ROWS, 3))
    timeline = timeline_of(which[:, None] * (LEVELS + noise), 10 * which + rng.uniform(-1, 1, ROWS), np.zeros(ROWS))
    scaled = [memory.tracks["scaled"].copy() for memory in visit_rows(spec, timeline, np.arange(ROWS))]
    np.testing.assert_allclose(scaled, noise, atol=1e-9)


def test_the_rul_window_holds_block_means_of_this_cycle_alone():
    spec = full_spec(rul=Rul(("x3", "x1"), steps=4, stride_rows=5, baseline_rows=7, cap=1e4))
    noise, failed = np.random.default_rng(0).standard_normal((100, 3)), np.arange(100) == 20
    rows, model = np.arange(26, 100), Bundle(spec).kernel_model
    for row, memory in zip(rows, visit_rows(spec, timeline_of(noise + LEVELS, failed), rows), strict=True):
        cycle = noise[26 : row + 1][:, [2, 0]]  # from the end of settling
        means = [cycle[start : start + 5].mean(axis=0) for start in range(0, len(cycle), 5)]
        levels, window = np.array(([means[0]] * 4 + means)[-4:]), rul_window(model, memory)
        np.testing.assert_allclose(window[:, :2], levels, atol=1e-6)
        np.testing.assert_allclose(window[:, -2:], levels - cycle[:7].mean(axis=0), atol=1e-6)
        assert window[-1, 3] == row - 21
