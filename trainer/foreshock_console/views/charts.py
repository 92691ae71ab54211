"""An asset's stored samples, as the columns that its charts draw."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foreshock_console.conditions import newer_reading, tag_words
from foreshock_console.onset import Onset, find_onset
from foreshock_console.records import Case
from foreshock_console.sentences import distance, tag_label
from foreshock_console.site import Asset
from foreshock_console.store import RING, Series, Store
from foreshock_console.wording import duration

MAX_POINTS = 500  # about one to every two pixels
# Left to itself, a chart shows a fault beside this many times as much of what came before.
CONTEXT = 2.0

_COLUMNS = {"score": ("wmd", "threshold"), "rul": ("median", "low", "high")}
_SENSOR_COLUMNS = ("value", "expected", "low", "high")
_UNKNOWN = (None,) * len(_SENSOR_COLUMNS)

Period = tuple[float, float]


def sensor_series(store: Store, asset: Asset) -> Series:
    """Without `sensors` messages, or since they stopped, the findings' own messages still give a few points."""
    if asset.sensors:
        return "sensors"
    published = list(store.sample_times(asset.name, "sensors").values())
    told = list(store.sample_times(asset.name, "events").values())
    return "sensors" if published and published[-1:] >= told[-1:] else "events"


def onset_of(store: Store, asset: Asset, case: Case | None, cases: Sequence[Case]) -> Onset | None:
    """When the first sensor of an open case began to leave its expected value."""
    tag = case.latest.first_tag if case and case.is_open else None
    if tag is None:
        return None
    # An accepted level or a repair began another story. A shelve or a dip under the threshold did not.
    ended = [each for each in cases if each.closing and each.ending not in ("shelved", "recovered")]
    related = [each for each in ended if not each.is_summary and (each.is_alarm or each.latest.first_tag == tag)]
    since = max((each.end for each in related), default=-math.inf)
    keys = [key for key, time in store.sample_times(asset.name, "sensors").items() if time > since]
    stride = max(math.ceil(len(keys) / MAX_POINTS), 1)
    samples = store.samples("sensors", keys[::-stride])
    points = np.array([(time, *readings.get(tag, _UNKNOWN)[:2]) for time, readings in samples], float)
    times, values, expected = points.reshape(-1, 3).T
    residuals = values - expected
    known = np.isfinite(residuals)
    return find_onset(times[known], residuals[known])


def trend_in_words(asset: Asset, case: Case, onset: Onset | None) -> str:
    """Such as 'has risen for 6 days'."""
    if onset is None or asset.now is None:
        return ""
    size = distance(case.latest, newer_reading(asset, case)) or 0.0
    if size * onset.size <= 0:
        return ""
    length = duration(asset.now - onset.time, asset.state.clock)
    if not onset.seen_whole:
        length = f"at least {length}"
    if not onset.gradual:
        return f"has been for {length}"
    return f"has {'risen' if size > 0 else 'fallen'} for {length}"


def fitting_period(store: Store, asset: Asset, cases: Sequence[Case], onset: Onset | None) -> Period:
    """The newest samples, and these cases with their beginnings. Cases that ended long ago are shown by themselves."""
    newest = [list(store.sample_times(asset.name, series).values())[-2 * RING :] for series in ("score", "sensors")]
    start = min((times[0] for times in newest if times), default=-math.inf)
    if not cases or asset.now is None:
        return start, math.inf
    began = min(case.since for case in cases)
    if onset:
        began = min(began, onset.time)
    ended = min(max(case.end for case in cases), asset.now)
    length = ended - began
    if ended < start:
        margin = max(length, (asset.now - ended) / RING * 10)  # older samples are further apart
        return began - CONTEXT * margin, ended + CONTEXT * margin
    return min(start, began - CONTEXT * length), math.inf


def columns(store: Store, asset: Asset, series: Series, period: Period) -> dict[str, Any]:
    return _columns(_COLUMNS[series], _spread_evenly(store, asset, series, period))


def sensor_charts(store: Store, asset: Asset, series: Series, names: Sequence[str], period: Period) -> list[Any]:
    """Pairs of a name and its columns. `running` marks the rows at which the agent expected anything of any sensor."""
    usual = _spread_evenly(store, asset, series, period)
    charts = []
    for name in names:
        samples = usual
        if series == "events" or not any(name in readings for _, readings in usual):
            # Also for a tag outside the bundle, such as one with only fixed limits, which is never published.
            samples = [each for each in _spread_evenly(store, asset, "events", period) if name in each[1]]
        running = [_is_running(readings) for _, readings in samples]
        description, units = tag_words(asset, name)
        limit = asset.tags[name].limit if name in asset.tags else None
        chart = _columns(_SENSOR_COLUMNS, [(time, readings.get(name, _UNKNOWN)) for time, readings in samples])
        chart |= {"running": running, "label": tag_label(name, description), "units": units, "limit": limit}
        charts.append((name, chart))
    return charts


def _is_running(readings: dict[str, Sequence[float | None]]) -> bool:
    return any(expected is not None for _, expected, _, _ in readings.values())


def _spread_evenly(store: Store, asset: Asset, series: Series, period: Period) -> list[tuple[float, Any]]:
    start, end = period
    times = {key: time for key, time in store.sample_times(asset.name, series).items() if start <= time <= end}
    if len(times) <= MAX_POINTS:
        return store.samples(series, list(times))
    # A power of two, so that the same points are drawn from one refresh to the next.
    width = 2.0 ** math.ceil(math.log2((max(times.values()) - min(times.values())) / MAX_POINTS))
    last_in_each_bin = {time // width: key for key, time in times.items()}
    return store.samples(series, list(last_in_each_bin.values()))


def _columns(names: Sequence[str], samples: Sequence[tuple[float, Sequence[float | None]]]) -> dict[str, Any]:
    found: dict[str, Any] = {"time": [time for time, _ in samples]}
    for index, name in enumerate(names):
        found[name] = [values[index] for _, values in samples]
    return found
