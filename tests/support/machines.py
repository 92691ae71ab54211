"""Simulated machines whose truth a test decides, and short ways to train on them and run them."""

import dataclasses
import json

import msgspec
import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from foreshock_trainer.data.history import History, ReadOptions
from foreshock_trainer.data.settings.plan import make_plan
from foreshock_trainer.evaluate.alarms import alarm_events
from foreshock_trainer.stages.methods.fit import as_bundle, fit_detector, with_rul_model
from foreshock_trainer.stages.preprocessing import preprocess
from support.bundles import START, sensor_names


def history_of(values, failed=None, times=None, start=START):
    """Columns x1, x2, ... and the failure column y, one row a minute."""
    rows = len(values)
    return History(
        times=start + 60.0 * np.arange(rows) if times is None else times,
        values=np.array(values, float),
        columns=tuple(sensor_names(values.shape[1])),
        failed=np.zeros(rows, bool) if failed is None else failed,
        unit_names=("",),
        unit_starts=np.array([0, rows]),
        clock="utc",
        time_column="time",
        failure_column="y",
    )


def noise(rows, sensors=6, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, sensors))


def failing(failures, seed=0):
    """Values and failure flags. x2 and x5 step up by 4, 20 rows before each failure."""
    ends = np.cumsum(np.random.default_rng(seed).integers(120, 360, failures))
    values, failed = noise(ends[-1] + 100, seed=seed), np.zeros(ends[-1] + 100, bool)
    failed[ends] = True
    for end in ends:
        values[end - 20 : end, [1, 4]] += 4.0
    return values, failed


PUMP = ("load", "ambient", "current", "bearing", "oil", "winding1", "winding2", "vibration")


def pump(rows, seed=0, season=0.0, most_load=1.0, stops=False):
    """A history in which load and weather move all day. Heat follows the square of the load, and slowly."""
    rng, time = np.random.default_rng(seed), np.arange(rows)

    def lagged(values, rows):
        return lfilter([1 / rows], [1, 1 / rows - 1], values, zi=[values[0] * (1 - 1 / rows)])[0]

    def wander(rows):
        return lagged(np.append(0, rng.standard_normal(len(time) - 1)), rows) * np.sqrt(2 * rows)

    running = (time % 700 < 600) | (not stops)
    load = running * np.clip(0.65 + 0.12 * np.sin(2 * np.pi * time / 144) + 0.13 * wander(30), 0.3, 1) * most_load
    ambient = 15 + 4 * np.sin(2 * np.pi * time / 144 - 1) + 3 * wander(500) + season * time / rows
    winding = ambient + 60 * lagged(load**2, 8) + 0.3 * wander(50)
    clean = {
        "load": (100 * load, 0.5 * running),
        "ambient": (ambient, 0.2),
        "current": (running * (20 + 90 * load**1.5), 1.0 * running),
        "bearing": (lagged(ambient + 45 * load**2, 20) + 10 + 0.3 * wander(100), 0.3),
        "oil": (lagged(ambient + 25 * load, 40) + 8 + 0.2 * wander(100), 0.2),
        "winding1": (winding, 0.3),
        "winding2": (winding + 1, 0.3),
        "vibration": (running * (2 + load), 0.1 * running),
    }
    values = np.column_stack([level + size * rng.standard_normal(rows) for level, size in clean.values()])
    return dataclasses.replace(history_of(values.round(3), times=START + 600.0 * time), columns=PUMP)


def interpolated(values, every=10):
    rows = np.arange(len(values))
    return np.column_stack([np.interp(rows, rows[::every], column[::every]) for column in values.T])


def dead_band(values, band=2.0):
    """A value is stored only once it has moved by more than the band."""
    stored = values.copy()
    for row in range(1, len(values)):
        stored[row] = np.where(np.abs(values[row] - stored[row - 1]) > band, values[row], stored[row - 1])
    return stored


def block_averaged(values, every=10):
    return np.repeat(values.reshape(-1, every, values.shape[1]).mean(axis=1), every, axis=0)


def moving_averaged(values, every=10):
    return lfilter(np.ones(every) / every, 1, values - values[0], axis=0) + values[0]


EXPORTS = (interpolated, dead_band, block_averaged, moving_averaged)


@threadpool_limits.wrap(1)
def fit(history, options, rul=False):
    """The bundle that `train` makes by the default method, without its verdict and report."""
    plan = make_plan(history, options, ReadOptions())
    data = preprocess(history, plan)
    fitted = fit_detector(data, plan)
    return as_bundle(with_rul_model(fitted, data.cycles, plan) if rul else fitted)


def offline_events(bundle, history, asset="pm1"):
    return json.loads(msgspec.json.encode(alarm_events(bundle, history, asset)))
