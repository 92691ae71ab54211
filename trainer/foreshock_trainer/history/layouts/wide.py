"""A column for each tag, perhaps with quality columns among them."""

from collections.abc import Sequence

import polars as pl

from foreshock_trainer.history.cells.quality import (
    QUALITY_WORDS,
    STATUS_WORDS,
    good_code,
    has_quality_name,
    has_status_name,
    holds_quality,
    holds_quality_codes,
)
from foreshock_trainer.history.layouts.layout import Group, Quality
from foreshock_trainer.history.layouts.time_columns import TimeColumn
from foreshock_trainer.history.names import vocabulary, without_repeat_mark, words_of

_ROLE_WORDS = QUALITY_WORDS | STATUS_WORDS | vocabulary("value v code opc")


def wide_group(cells: pl.DataFrame, time: TimeColumn, names: Sequence[str], claimed: set[str]) -> Group:
    """`claimed` are columns to which the user gave a role, so they are never taken for quality."""
    suspects = [name for name in names if name not in claimed and (has_quality_name(name) or has_status_name(name))]
    others = [name for name in names if name not in suspects]
    owners = {_stem(name): name for name in others} if suspects else {}
    bare = [name for name in suspects if not _stem(name)]
    judged: dict[str, list[str]] = {}
    for name in suspects:
        if name in bare:
            # One bare 'Quality' speaks for the row; several, each for the column before it.
            own = len(bare) > 1 or len(others) == 1
            subjects = [other for other in others if not own or names.index(other) < names.index(name)]
            subjects = subjects[-1:] if own else subjects
        else:
            own, subjects = True, [owners[_stem(name)]] if _stem(name) in owners else []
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
