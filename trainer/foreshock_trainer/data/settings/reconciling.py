"""Reading a history to train on, as the flags, the tag sheet and an earlier bundle together say."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.bundle.tag_sheet import TagSheet, nearest_name
from foreshock_agent.bundle.tags import Tag
from foreshock_trainer.data.dataset.reading import stored_options, without_excluded
from foreshock_trainer.data.dataset.tag_sheet import read_tag_sheet
from foreshock_trainer.data.history import History, ReadOptions, find_name
from foreshock_trainer.data.history.names import is_only_time_name, listed, name_key, no_such_column
from foreshock_trainer.data.settings.options import TrainOptions

_MISSPELT = 0.85  # difflib's ratio for a letter or two in a dozen


def read_for_training(
    read: Callable[[ReadOptions], History], reading: ReadOptions, options: TrainOptions, like: Spec | None = None
) -> tuple[History, TrainOptions, ReadOptions]:
    """The history to fit on, with the options as the flags, the sheet and then the bundle `like` fill them."""
    sheet = read_tag_sheet(Path(options.tags)) if options.tags else None
    if sheet:
        options = dataclasses.replace(options, sheet={name: row.tag for name, row in sheet.rows.items()})
    flagged_to_ignore = reading.ignore
    if like:
        options, reading = options.over(like), stored_options(like, reading)
        if sheet and not flagged_to_ignore:
            reading = dataclasses.replace(reading, ignore=_still_ignored(like, options.sheet))
    reading = _with_columns_of(options, reading)
    history = read(reading)
    if worded := _worded_conditions(options.sheet, history, reading):
        options = dataclasses.replace(options, regime=(*options.regime, *worded))
        reading = _with_columns_of(options, reading)
        history = read(reading)
    for name in flagged_to_ignore:
        if not find_name(name, _all_columns(history)):
            raise InputError(no_such_column("the history", "--ignore", name, _all_columns(history)))
    if sheet:
        notes = (*sheet.notes, *_check_names(sheet, history, reading))
        history = dataclasses.replace(history, problems=(*history.problems, *notes))
        options = dataclasses.replace(options, sheet=sheet.tags(history.clock))
    return without_excluded(history, options.exclude, reading), options, reading


def _still_ignored(earlier: Spec, sheet: Mapping[str, Tag]) -> tuple[str, ...]:
    """A new sheet takes the place of the earlier one, and also outranks the earlier --ignore."""
    by_earlier_sheet = [name for name, tag in earlier.training.tags.items() if tag.role == "ignore"]
    with_a_role = [name for name, tag in sheet.items() if tag.role]
    return tuple(name for name in earlier.columns.ignore if not find_name(name, [*by_earlier_sheet, *with_a_role]))


def _with_columns_of(options: TrainOptions, reading: ReadOptions) -> ReadOptions:
    """A sheet may list every column of an export, and `ignore` the time or the unit as being no sensor."""
    reading = dataclasses.replace(reading, label_columns=options.label_columns, ranged_columns=options.ranged_columns)
    needed = [name for name in (reading.time, reading.unit, reading.failure) if name]
    ignored = [name for name, tag in options.sheet.items() if tag.role == "ignore"]
    ignored = [name for name in ignored if not find_name(name, needed) and not is_only_time_name(name)]
    if not ignored:
        return reading
    # The reader does not check remembered names. They are checked here, where an error can name the row.
    ignore = tuple(dict.fromkeys((*reading.ignore, *ignored)))
    return dataclasses.replace(reading, ignore=ignore, remembered=reading.remembered | {"ignore"})


def _worded_columns(history: History, reading: ReadOptions) -> list[str]:
    return [name for name in history.left_out if not find_name(name, reading.ignore)]


def _worded_conditions(sheet: Mapping[str, Tag], history: History, reading: ReadOptions) -> list[str]:
    """A condition that holds words, such as a grade, explains the others as a regime does."""
    conditions = [name for name, tag in sheet.items() if tag.role == "condition"]
    return [name for name in _worded_columns(history, reading) if find_name(name, conditions)]


def _all_columns(history: History) -> list[str]:
    others = [name for name in (history.time_column, history.failure_column, history.unit_column) if name]
    return [*history.columns, *history.left_out, *others]


def _check_names(sheet: TagSheet, history: History, reading: ReadOptions) -> list[str]:
    """Refuse a tag that the history lacks, unless training has no need of it. Gives sentences on those."""
    columns = _all_columns(history)
    rows_by_column: dict[str, str] = {}
    absent = []
    for name, row in sheet.rows.items():
        column = find_name(name, columns)
        if column is None:
            absent.append(name)
        elif rows_by_column.setdefault(column, name) != name:
            raise InputError(f"{row.place}, column 'tag': an earlier row names {column!r} too. Keep one of the rows.")
    unlisted = [column for column in columns if column not in rows_by_column]
    for name in absent:
        _refuse_unless_spare(name, sheet, unlisted, columns)
    notes = []
    if limited := [name for name in absent if sheet.rows[name].tag.has_limits]:
        notes.append(f"Warning: the history lacks {listed(limited)}. Only their fixed limits are watched.")
    watched = {name_key(name) for name, row in sheet.rows.items() if row.tag.role == "watch"}
    if worded := [name for name in _worded_columns(history, reading) if name_key(name) in watched]:
        notes.append(f"Warning: {listed(worded)} cannot be watched, having no numbers. Export them as 0 and 1.")
    return notes


def _refuse_unless_spare(name: str, sheet: TagSheet, unlisted: Collection[str], columns: list[str]) -> None:
    row = sheet.rows[name]
    is_spare = row.tag.role == "ignore" or row.tag.has_limits
    if is_spare and not nearest_name(name, unlisted, _MISSPELT):
        return
    meant = nearest_name(name, unlisted) or nearest_name(name, columns)
    remedy = f"Did you mean {meant!r}?" if meant else f"Its columns are {listed(columns, 12)}."
    raise InputError(f"{row.place}, column 'tag': the history has no {name[:60]!r}. {remedy}")
