"""A column for each tag, perhaps with quality columns among them, under one time column or several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from foreshock_trainer.data.history.cells.quality import (
    QUALITY_WORDS,
    STATUS_WORDS,
    good_code,
    has_quality_name,
    has_status_name,
    holds_quality,
    holds_quality_codes,
)
from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.layouts.time_columns import TimeColumn
from foreshock_trainer.data.history.layouts.time_finder import is_end
from foreshock_trainer.data.history.names import (
    distinct_names,
    is_only_time_name,
    is_time_name,
    is_unnamed,
    is_x_name,
    vocabulary,
    without_repeat_mark,
    words_of,
)

_ROLE_WORDS = QUALITY_WORDS | STATUS_WORDS | vocabulary("value v code opc")
_OTHER_DATES = vocabulary("server received created updated modified inserted stored exported max min peak last")
_TIME_PART = re.compile(r"(?i)(^|[\W_]+)(date ?time|time ?stamp|time|date|ts|zeit|x)(\W*$|[\W_]+)")
_VALUE_PART = re.compile(r"(?i)(^|[\W_]+)(value ?y?|val|wert)[\])]?$")


@dataclass(frozen=True)
class Quality:
    """A quality column, and the code in it that means good."""

    column: str
    good: int


@dataclass(frozen=True)
class Group:
    """Columns that share a time. A layout is a list of groups.

    `tags` maps the name of a tag to its column. In a long table, each row names its own tag in
    `tag_columns` and has its value in one of `value_columns`. `quality` is keyed by value column.
    """

    time: TimeColumn
    tags: dict[str, str] = field(default_factory=dict)
    tag_columns: tuple[str, ...] = ()
    value_columns: tuple[str, ...] = ()
    quality: dict[str, list[Quality]] = field(default_factory=dict)


def wide_group(cells: pl.DataFrame, time: TimeColumn, names: Sequence[str], claimed: set[str]) -> Group:
    """`claimed` are columns to which the user gave a role, so they are never taken for quality."""
    suspects = [name for name in names if name not in claimed and (has_quality_name(name) or has_status_name(name))]
    others = [name for name in names if name not in suspects]
    owners = {_stem(name): name for name in others} if suspects else {}
    bare = [name for name in suspects if not _stem(name)]
    judged: dict[str, list[str]] = {}
    for name in suspects:
        speaks_for_the_row = name in bare and len(bare) == 1 and len(others) != 1
        own = not speaks_for_the_row
        if speaks_for_the_row:
            subjects = others
        elif name in bare:  # of several bare 'Quality' columns, each speaks for the column before it
            before = [other for other in others if names.index(other) < names.index(name)]
            subjects = before[-1:]
        else:
            subjects = [owners[_stem(name)]] if _stem(name) in owners else []
        holds = holds_quality_codes if own and has_quality_name(name) else holds_quality
        if subjects and holds(cells[name]):
            judged[name] = [subject for subject in subjects if subject not in claimed or own]
    good = good_code([cells[name] for name in judged]) if judged else 0
    quality: dict[str, list[Quality]] = {}
    for name, subjects in judged.items():
        for subject in subjects:
            quality.setdefault(subject, []).append(Quality(name, good))
    return Group(time, {name: name for name in names if name not in judged}, quality=quality)


def _stem(name: str) -> str:
    return " ".join(word for word in words_of(without_repeat_mark(name)) if word not in _ROLE_WORDS)


def paired_groups(
    cells: pl.DataFrame, times: list[TimeColumn], names: Sequence[str], claimed: set[str]
) -> list[Group] | None:
    """None unless time and value columns alternate, and the times are peers or plainly of separate tables."""
    if len(times) < 2 or any(map(is_end, times)):
        return None
    empty = [name for name in names if not cells[name].cast(pl.String).str.contains(r"\S").any()]
    names = [name for name in names if not (name in empty and is_unnamed(name))]
    times = times + [TimeColumn(name) for name in empty if is_time_name(name)]
    owner = {column: time for time in times for column in time.columns}
    ordered = names[::-1] if names[-1] in owner else names
    members: dict[TimeColumn, list[str]] = {}
    current: list[str] = []
    for name in ordered:
        if name in owner:
            current = members.setdefault(owner[name], [] if members else current)
        else:
            current.append(name)
    groups = [wide_group(cells, time, sorted(own, key=names.index), claimed) for time, own in members.items()]
    if not all(group.tags for group in groups):
        return None
    kinds = {(is_time_name(time.name), is_only_time_name(time.name)) for time in members}
    peers = len(kinds) == 1 and all(map(_may_be_paired, groups))
    if not (peers or all(_is_own_table(cells, group, groups[0].time) for group in groups[1:])):
        return None
    return [replace(group, tags=_by_tag(group)) for group in groups]


def _may_be_paired(group: Group) -> bool:
    """Not a date that says what became of the row, or when its peak was."""
    name, column = group.time.name, next(iter(group.tags))
    if is_unnamed(name) or is_unnamed(column) or not _without_value_part(column):
        return True
    return (is_time_name(name) or is_x_name(name)) and not _OTHER_DATES & set(words_of(name)) - set(words_of(column))


def _is_own_table(cells: pl.DataFrame, group: Group, first: TimeColumn) -> bool:
    """A blank column sets it off, its time is named after its value, or it ends in another row."""
    time, column = group.time.name, next(iter(group.tags))
    before = cells.columns[cells.columns.index(time) - 1]
    named_after_value = set(words_of(_without_value_part(column))) <= set(words_of(time))
    has_time = _is_filled(cells[time])
    values_without_time = _is_filled(cells[column]) & ~has_time
    ends_apart = (has_time != _is_filled(cells[first.name])).any() and not values_without_time.any()
    return is_unnamed(before) or named_after_value or ends_apart


def _is_filled(cells: pl.Series) -> pl.Series:
    return as_text(cells) != ""


def _without_value_part(name: str) -> str:
    return _VALUE_PART.sub("", without_repeat_mark(name))


def _by_tag(group: Group) -> dict[str, str]:
    tags = distinct_names(_tag(group.time, column) for column in group.tags)
    return dict(zip(tags, group.tags, strict=True))


def _tag(time: TimeColumn, column: str) -> str:
    bare = "" if is_unnamed(column) else _without_value_part(column)
    in_time_name = _TIME_PART.sub(" ", without_repeat_mark(time.name)).strip()
    if bare:
        return bare if bare.casefold() in time.name.casefold() else column
    return in_time_name or column
