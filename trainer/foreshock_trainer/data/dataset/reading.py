"""Reading a history with the settings that a bundle stored, or less the periods that a user excludes."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_duration
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.bundle.tags import with_limits
from foreshock_trainer.data.dataset.splits import keep_rows
from foreshock_trainer.data.history import History, ReadOptions, excluded_rows, find_name, read_history
from foreshock_trainer.data.history.names import listed
from foreshock_trainer.data.history.sampling import intervals
from foreshock_trainer.data.history.table import REMEMBERED
from foreshock_trainer.data.progress import log


def stored_options(spec: Spec, given: ReadOptions) -> ReadOptions:
    """Flags that were given win over the bundle."""
    filled = {name: getattr(spec.columns, name) for name in REMEMBERED if getattr(given, name) in (None, "", ())}
    labels = spec.input_columns[len(spec.sensors) :]
    known = dataclasses.replace(given, sensors=spec.input_columns[: len(spec.sensors)], clock=spec.clock)
    ranged = tuple(sensor.name for sensor in spec.sensors if sensor.valid)
    return dataclasses.replace(
        known, **filled, label_columns=labels, ranged_columns=ranged, remembered=frozenset(filled)
    )


def options_to_run(spec: Spec, given: ReadOptions, limited: Sequence[str] = ()) -> ReadOptions:
    """A column that training ignored is read if it has fixed limits, in the bundle or as one of `limited`."""
    options, limited = stored_options(spec, given), [*with_limits(spec.tags), *limited]
    ignore = given.ignore or tuple(name for name in options.ignore if not find_name(name, limited))
    return dataclasses.replace(options, ignore=ignore)


def read_for(spec: Spec, paths: Sequence[Path], given: ReadOptions, limited: Sequence[str] = ()) -> History:
    history = read_history(paths, options_to_run(spec, given, limited))
    for problem in history.problems:
        log.info("%s", problem)
    return matched_to(spec, history, str(paths[0]))


def matched_to(spec: Spec, history: History, source: str) -> History:
    """The history with the bundle's spelling of each name. Sensors of the WMD or the RUL may not be absent."""
    if history.clock != spec.clock:
        kinds = {"utc": "dates", "counter": "a counter"}
        raise InputError(
            f"{source}: its time is {kinds[history.clock]}, but the bundle's is {kinds[spec.clock]}. "
            "Name the right column with --time."
        )
    _check_interval(spec, history, source)
    found = {name: find_name(name, history.columns) for name in spec.input_columns}
    absent = [name for name, own in found.items() if own is None]
    labels = spec.input_columns[len(spec.sensors) :]
    rul_sensors = spec.rul.sensors if spec.rul else ()
    needed = {*spec.detector.weights, *labels, *rul_sensors}
    if lacking := [name for name in absent if name in needed]:
        raise InputError(f"{source}: it has no values for {listed(lacking)}, which the bundle needs. Export them too.")
    if absent:
        log.info("Warning: %s has no values for %s, so they are not watched.", source, listed(absent))
    spelling = {own: name for name, own in found.items()}
    return dataclasses.replace(history, columns=tuple(spelling.get(name, name) for name in history.columns))


def _check_interval(spec: Spec, history: History, source: str) -> None:
    between = intervals(history)
    longest_hold = max(sensor.hold_rows for sensor in spec.sensors)
    longest_bridged = spec.grid.step * (longest_hold + 1)
    too_long = between > longest_bridged + spec.grid.step / 2
    if len(between) > 1 and too_long.mean() > 0.9:
        own = format_duration(float(np.median(between)), spec.clock)
        trained = format_duration(float(spec.grid.step), spec.clock)
        raise InputError(
            f"{source}: its rows are {own} apart, but the bundle was trained on a row every {trained}, "
            "so no window would ever fill. Export at that interval, or train on this one."
        )


def without_excluded(history: History, periods: str | None, reading: ReadOptions) -> History:
    """The history less the periods in the file that --exclude names."""
    if periods is None:
        return history
    excluded, notes = excluded_rows(Path(periods), history, reading)
    return dataclasses.replace(keep_rows(history, ~excluded), problems=(*history.problems, *notes))
