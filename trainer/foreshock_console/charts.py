"""An asset's stored samples, as the columns that its charts draw."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foreshock_console.conditions import leading_reading
from foreshock_console.onset import Onset, find_onset
from foreshock_console.records import Alarm
from foreshock_console.site import Asset
from foreshock_console.store import RING, Series, Store

MAX_POINTS = 500  # about one to every two pixels
# Left to itself, a chart shows a fault beside this many times as much of what came before.
CONTEXT = 2.0

_COLUMNS = {"score": ("wmd", "threshold"), "rul": ("median", "low", "high")}
_SENSOR_COLUMNS = ("value", "expected", "low", "high")
_UNKNOWN = (None,) * len(_SENSOR_COLUMNS)


def sensor_series(store: Store, asset: Asset) -> Series:
    """Without `sensors` messages, or since they stopped, the alarms' events still give a few points."""
    published, told = (list(store.sample_times(asset.name, series).values()) for series in ("sensors", "events"))
    return "sensors" if asset.sensors or (published and published[-1:] >= told[-1:]) else "events"


def onset_of_alarm(store: Store, asset: Asset, alarms: Sequence[Alarm]) -> Onset | None:
    leader = leading_reading(asset) if asset.state.alarm else None
    if leader is None:
        return None
    # An accepted level or a repair began another story. A shelve or a dip under the threshold did not.
    endings = (each.cleared for each in alarms if each.cleared and each.ending not in ("shelved", "recovered"))
    since = max(endings, default=-math.inf)
    keys = [key for key, time in store.sample_times(asset.name, "sensors").items() if time > since]
    samples = store.samples(keys[:: -math.ceil(len(keys) / MAX_POINTS) or 1])
    points = np.array([(time, *readings.get(leader[0], _UNKNOWN)[:2]) for time, readings in samples], float)
    times, values, expected = points.reshape(-1, 3).T
    known = np.isfinite(values - expected)
    return find_onset(times[known], (values - expected)[known])


def fitting_start(store: Store, asset: Asset, onset: Onset | None) -> float:
    """From where the charts show the newest samples, and a standing alarm with its beginnings."""
    starts = [list(store.sample_times(asset.name, series).values())[-2 * RING :][:1] for series in ("score", "sensors")]
    start, now = min((time for each in starts for time in each), default=-math.inf), asset.now
    began = ([onset.time] if onset else []) + ([asset.alarm.first_heard] if asset.alarm else [])
    return min(start, now - (1 + CONTEXT) * (now - min(began))) if began and now is not None else start


def columns(store: Store, asset: Asset, series: Series, start: float) -> dict[str, Any]:
    return _columns(_COLUMNS[series], _spread_evenly(store, asset, series, start))


def sensor_columns(store: Store, asset: Asset, series: Series, names: Sequence[str], start: float) -> dict[str, Any]:
    samples = _spread_evenly(store, asset, series, start)
    return {
        name: _columns(_SENSOR_COLUMNS, [(time, readings.get(name, _UNKNOWN)) for time, readings in samples])
        for name in names
    }


def _spread_evenly(store: Store, asset: Asset, series: Series, start: float) -> list[tuple[float, Any]]:
    times = {key: time for key, time in store.sample_times(asset.name, series).items() if time >= start}
    if len(times) <= MAX_POINTS:
        return store.samples(list(times))
    # A power of two, so that the same points are drawn from one refresh to the next.
    width = 2.0 ** math.ceil(math.log2((max(times.values()) - min(times.values())) / MAX_POINTS))
    return store.samples(list({time // width: key for key, time in times.items()}.values()))


def _columns(names: Sequence[str], samples: Sequence[tuple[float, Sequence[float | None]]]) -> dict[str, Any]:
    return {"time": [time for time, _ in samples]} | {
        name: [values[index] for _, values in samples] for index, name in enumerate(names)
    }
