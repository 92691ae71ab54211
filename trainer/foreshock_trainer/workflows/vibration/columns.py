"""Waveforms in a table: a column for each channel, and perhaps one of times, which then gives the sampling rate."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.arrays import Floats
from foreshock_kernels.vibration.levels import Singles
from foreshock_trainer.data.history.cells.dates import read_dates
from foreshock_trainer.data.history.files import read_sheets
from foreshock_trainer.data.history.limits import NoRowsError
from foreshock_trainer.data.history.names import is_only_time_name, is_unnamed, is_x_name, seconds_in_unit
from foreshock_trainer.data.history.table import ReadOptions, Remarks
from foreshock_trainer.workflows.vibration.recording import MAX_CHANNELS, MAX_SAMPLES, Recording
from foreshock_trainer.workflows.vibration.tables import Table

_RATE_SETTING = r"(sampl(e|ing)(rate|frequency)|fs)(hz)?"
_RATE = re.compile(r"(\d+(?:\.\d{1,2}|\.\d{4,})?) ?(k?)(hz|s/s|sps)?", re.IGNORECASE)  # 25.600 could be either
_LEAST_ROWS = 10  # for a rising column to be taken for an axis
_GAP_STEPS = 2.5  # rounded times may be two steps apart


def read_columns(path: Path, sample_rate: float | None, notes: Remarks) -> Recording:
    try:
        table = Table(next(read_sheets(path, ReadOptions(), notes)), MAX_SAMPLES, notes)
    except (NoRowsError, StopIteration):
        return Recording([np.empty(0, np.float32)], 0.0, problem="too short: the file is empty. Record it again.")
    channels: list[Singles] = []
    times = None
    for name in table.page.cells.columns:
        numbers = table.numbers(name)
        values = numbers.to_numpy()
        is_time = is_only_time_name(name) or is_x_name(name)
        if numbers.null_count() == len(numbers):
            if is_time:
                times = read_dates(table.page.cells[name]).wall
            elif not is_unnamed(name) and _is_blank(table.page.cells[name]):  # a dead channel keeps its number
                channels.append(values.astype(np.float32))
        elif is_time or (not channels and _only_rises(values)):
            if is_time or seconds_in_unit(name) or np.ptp(values) < len(values) - 1:  # else it only counts the rows
                times = values * (seconds_in_unit(name) or 1.0)
        else:
            with np.errstate(over="ignore"):
                channels.append(values.astype(np.float32))
    if not channels:
        raise InputError(
            f"{path}: no column holds samples. Give a WAV file, or a table with a column for each channel."
        )
    if len(channels) > MAX_CHANNELS:
        raise InputError(f"{path}: it is past the limit of {MAX_CHANNELS} channels. Write each sample on its own row.")
    sample_rate = sample_rate or _stated_rate(table) or _rate_of(times)
    if not sample_rate:
        raise InputError(
            f"{path}: its sampling rate is unknown. "
            "Give --sample-rate, a `sample_rate` column in the list, or a column of seconds in the file."
        )
    return Recording(channels, sample_rate, problem=_gap_problem(table, times))


def _is_blank(cells: pl.Series) -> bool:
    return bool((cells.cast(pl.String).fill_null("").str.strip_chars() == "").all())


def _only_rises(values: Floats) -> bool:
    return len(values) >= _LEAST_ROWS and values[-1] > values[0] and bool((np.diff(values) >= 0).all())


def _stated_rate(table: Table) -> float | None:
    for _, text in table.preamble.settings(_RATE_SETTING):
        if match := _RATE.fullmatch(text.strip()):
            return float(match[1]) * (1000 if match[2] else 1)
    return None


def _rate_of(times: Floats | None) -> float | None:
    """None where the times cannot be a waveform's seconds: whole numbers count samples."""
    if times is None or not np.isfinite(times).any():
        return None
    first, last = np.flatnonzero(np.isfinite(times))[[0, -1]]
    if times[last] <= times[first]:
        return None
    rate = float(f"{(last - first) / (times[last] - times[first]):.6g}")
    return rate if rate > 1 else None


def _gap_problem(table: Table, times: Floats | None) -> str | None:
    steps = np.diff(times) if times is not None else np.empty(0)
    if not (steps > 0).any():
        return None
    is_gap = (steps < 0) | (steps > _GAP_STEPS * np.median(steps[steps > 0]))
    if not is_gap.any():
        return None
    row = table.page.rows[is_gap.argmax() + 1]
    return f"truncated: its times jump at row {row}, so samples are missing or out of order. Check the recorder."
