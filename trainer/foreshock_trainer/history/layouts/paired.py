"""A time column for each tag."""

import re
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from foreshock_trainer.history.layouts.layout import Group
from foreshock_trainer.history.layouts.time_columns import TimeColumn
from foreshock_trainer.history.layouts.wide import wide_group
from foreshock_trainer.history.names import (
    distinct_names,
    is_time_name,
    is_unnamed,
    without_repeat_mark,
    words_of,
)

_TIME_PART = re.compile(r"(?i)(^|[\W_]+)(date ?time|time ?stamp|time|date|ts|zeit|x)(\W*$|[\W_]+)")
_VALUE_PART = re.compile(r"(?i)(^|[\W_]+)(value ?y?|val|wert)[\])]?$")


def paired_groups(
    cells: pl.DataFrame, times: list[TimeColumn], names: Sequence[str], claimed: set[str]
) -> list[Group] | None:
    """None unless time and value columns alternate, and their names say that they belong together."""
    if len(times) < 2:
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
            current = members.setdefault(owner[name], [])
        elif members:
            current.append(name)
    groups = [wide_group(cells, time, sorted(own, key=names.index), claimed) for time, own in members.items()]
    if not all(group.tags for group in groups) or len(set(map(_time_words, groups)) - {frozenset()}) > 1:
        return None
    if not all(is_time_name(time.name) or is_unnamed(time.name) for time in times) and any(map(_time_words, groups)):
        return None
    return [replace(group, tags=_by_tag(group)) for group in groups]


def _time_words(group: Group) -> frozenset[str]:
    """What the time column's name says besides its tag: the same in every pair."""
    name = group.time.name
    tag_columns = list(group.tags)
    if is_unnamed(name) or is_unnamed(tag_columns[0]) or not _without_value_part(tag_columns[0]):
        return frozenset()
    of_tags = {word for column in tag_columns for word in words_of(column)}
    return frozenset(word for word in words_of(name) if word not in of_tags and not word.isdigit())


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
