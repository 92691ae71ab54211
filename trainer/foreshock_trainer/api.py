"""Foreshock from Python. With `foreshock_agent.api`, this is all that is public: see docs/python.md.

`data` is a path, a list of paths, a pandas or polars frame, a dict of columns, or an array of rows by columns.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from foreshock_agent.api import AssetState, Bundle, Event, Finding, InputError, Monitor, load_bundle
from foreshock_agent.bundle.folder import check_replaceable
from foreshock_trainer.data.dataset.answers import recorded_commands
from foreshock_trainer.data.dataset.reading import matched_to, options_to_run
from foreshock_trainer.data.history import History, ReadOptions, history_from_frame, read_history
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.reconciling import read_for_training
from foreshock_trainer.evaluate.alarms import Said, said_of
from foreshock_trainer.maths.changes.in_history import ChangePoint, changes_in
from foreshock_trainer.workflows.train import pipeline
from foreshock_trainer.workflows.train.pipeline import save

__all__ = [
    "AssetState",
    "Bundle",
    "ChangePoint",
    "Event",
    "Finding",
    "InputError",
    "Monitor",
    "alarms",
    "find_changes",
    "findings",
    "load_bundle",
    "train",
]

_Names = str | Sequence[str]
_Amount = str | float | None
_Path = str | os.PathLike[str]


def train(
    data: Any,
    out: _Path,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    failure: str | None = None,
    failure_words: _Names = (),
    failures: _Path | None = None,
    unit: str | None = None,
    ignore: _Names = (),
    until: _Amount = None,
    timezone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    time_format: str | None = None,
    header_row: int | None = None,
    horizon: _Amount = None,
    min_lead: _Amount = None,
    settle: _Amount = None,
    window: _Amount = None,
    false_alarms: str | None = None,
    warning_time: _Amount = None,
    regime: _Names = (),
    running: str | None = None,
    rul_cap: _Amount = None,
    method: Literal["default", "paper"] | None = None,
    seed: int | None = None,
    valid: str | None = None,
    conditions: _Names | None = None,
    exclude: _Path | None = None,
    tags: _Path | None = None,
) -> Bundle:
    """Do what `foreshock train` does with the flags of these names. `columns` names an array's columns."""
    if not isinstance(failures, str | os.PathLike | None):
        raise InputError(
            "failures takes the path of a list. For failures in memory, add a column and name it as failure."
        )
    if not isinstance(tags, str | os.PathLike | None):
        raise InputError("tags takes the path of a tag sheet. Save the table as CSV, and give that.")
    options = TrainOptions(
        horizon=_text(horizon),
        min_lead=_text(min_lead),
        settle=_text(settle),
        window=_text(window),
        false_alarms=_text(false_alarms),
        warning_time=_text(warning_time),
        regime=_names(regime),
        running=running,
        rul_cap=_text(rul_cap),
        method=method,
        seed=seed,
        valid=valid,
        conditions=None if conditions is None else ",".join(_names(conditions)) or "none",
        exclude=None if exclude is None else os.fspath(exclude),
        tags=None if tags is None else os.fspath(tags),
    )
    reading = ReadOptions(
        time=time,
        failure=failure,
        failure_words=_names(failure_words),
        failures=Path(failures) if failures else None,
        unit=unit,
        ignore=_names(ignore),
        until=_text(until),
        timezone=timezone,
        date_order=date_order,
        time_format=time_format,
        header_row=header_row,
    )
    check_replaceable(Path(out))
    history, options, reading = read_for_training(lambda how: _history(data, how, columns), reading, options)
    save(pipeline.train(history, options, reading), Path(out))
    return load_bundle(out)


def alarms(
    bundle: Bundle | _Path, data: Any, *, columns: Sequence[str] | None = None, asset: str | None = None
) -> list[Event]:
    """The events that the agent would publish for these rows."""
    return [event for _, event in _said(bundle, data, columns, asset).events]


def findings(
    bundle: Bundle | _Path, data: Any, *, columns: Sequence[str] | None = None, asset: str | None = None
) -> list[Finding]:
    """The finding messages that the agent would publish for these rows."""
    return _said(bundle, data, columns, asset).findings


def find_changes(
    data: Any,
    k: int | None = None,
    *,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    unit: str | None = None,
    ignore: _Names = (),
) -> list[ChangePoint]:
    """The `k` most evident changes of level in each unit or, with no `k`, all that are clear."""
    if k is not None and k < 0:
        raise InputError("k cannot be negative.")
    reading = ReadOptions(time=time, unit=unit, ignore=_names(ignore), allow_row_numbers=True)
    return changes_in(_history(data, reading, columns), k)


def _said(bundle: Bundle | _Path, data: Any, columns: Sequence[str] | None, asset: str | None) -> Said:
    bundle = bundle if isinstance(bundle, Bundle) else load_bundle(bundle)
    history = _history(data, options_to_run(bundle.spec, ReadOptions()), columns)
    commands = recorded_commands(_paths(data) or (), history.clock)
    return said_of(bundle, matched_to(bundle.spec, history, "the data"), asset, commands=commands)


def _history(data: Any, reading: ReadOptions, columns: Sequence[str] | None) -> History:
    if (paths := _paths(data)) is not None:
        return read_history(paths, reading)
    return history_from_frame(data, reading, columns)


def _paths(data: Any) -> list[Path] | None:
    paths = data if isinstance(data, list | tuple) else [data]
    return [Path(path) for path in paths] if all(isinstance(path, str | os.PathLike) for path in paths) else None


def _names(names: _Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _text(amount: _Amount) -> str | None:
    return None if amount is None else str(amount)
