"""Finding a column that shows a wide table's rows to come from several devices in turn."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.data.history.cells.numbers import NumberReader
from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.names import UNIT_WORDS, vocabulary, words_of

_JUDGED_ROWS = 2000
_MOST_SENSORS = 20  # enough to see whether the values jump
_LEAST_ROWS_EACH = 4
_NAME_ENDINGS = UNIT_WORDS | vocabulary("probe sensor node station meter pump turbine serial mac eui")
_NUMBER_WORDS = vocabulary("no nr num number name")
_NEAR = 0.25  # of a device's usual interval
_REGULAR_SHARE = 0.8  # of its intervals; a state that comes at random has at most a half alike
_JUMP_RATIO = 3  # of the usual change between two devices to that within one


def device_column(cells: pl.DataFrame, times: Floats, names: Sequence[str], numbers: NumberReader) -> str | None:
    """The column's values take turns in time, and it shows two of three more signs.

    It is named like an identity; each value comes at a pace of its own; the readings jump where it changes.
    One sign is not enough: a compressor's state takes turns with jumps, and so does a product's id without them.
    """
    timed = np.flatnonzero(np.isfinite(times))
    rows = timed[np.argsort(times[timed], kind="stable")[:_JUDGED_ROWS]]
    sample = cells.select(names)[rows]
    for name in names:
        devices = _taking_turns(sample[name])
        if devices is None:
            continue
        is_named = _is_identity(name)
        if not is_named and numbers.read(sample[name]).count():
            continue
        others = [other for other in names if other != name][:_MOST_SENSORS]
        sensors = [numbers.read(sample[other]).to_numpy() for other in others]
        signs = [is_named, _has_own_pace(devices, times[rows]), _readings_jump(devices, sensors)]
        if sum(signs) >= 2:
            return name
    return None


def _taking_turns(cells: pl.Series) -> Ints | None:
    """A number for each row's value, if a few values recur and most rows differ from the one before."""
    if not 1 < cells.n_unique() <= len(cells) / _LEAST_ROWS_EACH:
        return None
    if cells.dtype.is_numeric() and not _is_identity(cells.name):
        return None
    text = as_text(cells)
    devices = text.rank("dense").to_numpy().astype(np.int64)
    if (text == "").sum() > len(text) / 10 or (np.diff(devices) != 0).mean() <= 0.5:
        return None
    return devices


def _is_identity(name: str) -> bool:
    """'Probe ID' and 'Machine no' are, and 'Line speed' is not."""
    words = [word for word in words_of(name) if word not in _NUMBER_WORDS]
    return bool(words) and words[-1] in _NAME_ENDINGS


def _changes_within(devices: Ints, values: Floats) -> Floats:
    """From each row to the same device's next."""
    order = np.argsort(devices, kind="stable")
    changes: Floats = np.diff(values[order])[np.diff(devices[order]) == 0]
    return changes


def _has_own_pace(devices: Ints, times: Floats) -> bool:
    regular = total = 0
    for device in np.unique(devices):
        intervals = np.diff(times[devices == device])
        if len(intervals):
            usual = np.median(intervals)
            regular += int((np.abs(intervals - usual) < _NEAR * usual).sum())
            total += len(intervals)
    return bool(regular >= _REGULAR_SHARE * total)


def _readings_jump(devices: Ints, sensors: list[Floats]) -> bool:
    """Whether some sensor differs far more between two devices than from one of a device's rows to its next."""
    for values in sensors:
        between = np.abs(np.diff(values))[np.diff(devices) != 0]
        within = np.abs(_changes_within(devices, values))
        between, within = between[np.isfinite(between)], within[np.isfinite(within)]
        if len(between) and len(within) and np.median(between) > _JUMP_RATIO * np.median(within) > 0:
            return True
    return False
