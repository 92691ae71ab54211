"""The quick way for flat JSON: where each key goes is worked out once, for all the keys that were seen."""

import math
import struct
from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from foreshock_agent.inputs.documents import DocumentReader
from foreshock_agent.inputs.layouts import (
    ABOUT_NAMES,
    QUALITY_NAMES,
    TIME_NAMES,
    Layout,
    Paths,
    quality_keys_by_tag,
    usual_keys,
)
from foreshock_agent.inputs.parsing import to_number, to_time
from foreshock_agent.inputs.reader import Handler, PayloadError
from foreshock_kernels.arrays import Floats

_MAX_PLANS, _MAX_PLANNED_BYTES = 256, 2**16  # like machines share a plan, and the cache stays small
_MAX_GATHERED_TEXT = 2**13  # characters, in the keys of earlier messages that a plan keeps

_decode = msgspec.json.Decoder(dict[str, Any]).decode


class _Plan(NamedTuple):
    """It serves any message that has some of the tags, and some of `other_keys`."""

    other_keys: frozenset[str]
    blank: dict[str, float]  # NaN for each of those keys
    pick: Callable[[Any], tuple[Any, ...]] | None  # the columns' values; None if these keys make no plain row
    pack_into: Callable[..., None]
    time_key: str | None  # the layout's own
    may_have_time: bool  # under a usual name
    may_have_quality: bool


class FlatRowReader(DocumentReader):
    """Gives what DocumentReader gives, and leaves to it whatever is not a plain row."""

    _plan = _Plan(frozenset(), {}, None, struct.pack_into, None, False, False)

    def bind(self, topic: str, retained: bool) -> Handler | None:
        is_plain = (
            self.layout == Layout(time=self.layout.time, stated=self.layout.stated & {"time"})
            and not (self.settings.where or self.observer)
            and len(self.columns) == len(self.sink.columns) > 1
        )
        return self._read_row if is_plain and not retained else super().bind(topic, retained)

    def _read_row(self, payload: bytes, now: float) -> None:
        timed_row = self._plain_row(payload, now) if len(payload) <= _MAX_PLANNED_BYTES else None
        if timed_row is None:
            self.read(self.columns, payload, now)
            return
        time, row = timed_row
        if self.holder:
            (present,) = np.equal(row, row).nonzero()  # those that are not NaN
            self.holder.hold(present, now)
        self.sink.add_row(time, row, now)

    def _plain_row(self, payload: bytes, now: float) -> tuple[float, Floats] | None:
        """The message's time, and a value for each column."""
        try:
            document = _decode(payload)
        except (ValueError, RecursionError):
            return None
        plan = self._plan
        filled = plan.blank | document
        if len(filled) > len(plan.blank) or plan.pick is None:
            plan = self._plan = self._plan_with(document)
            filled = plan.blank | document
        if plan.pick is None or self.columns.keys().isdisjoint(document):
            return None
        if plan.may_have_quality and self._is_spoilt(document):
            return None
        values = plan.pick(filled)
        row = np.empty(len(values))
        try:
            plan.pack_into(row, 0, *values)
        except struct.error:  # a null, some text, or more than a value
            if any(isinstance(value, dict | list) for value in values):
                return None
            labels = self.sink.label_columns
            row[:] = [each if type(each) is float else to_number(each, j in labels) for j, each in enumerate(values)]
        stamp = document.get(plan.time_key) if plan.time_key else None
        if stamp is None and (plan.time_key or plan.may_have_time):
            _, stamp = self.stamp(document, "") or (None, None)
        try:
            return to_time(stamp, self.sink.clock, self.zone, now), row
        except PayloadError:
            return None

    def _plan_with(self, document: dict[str, Any]) -> _Plan:
        """A plan for this message that also serves the earlier ones, if it can."""
        tags = tuple(sorted(self.columns, key=self.columns.__getitem__))
        own_keys = frozenset(document.keys() - self.columns.keys())
        if self._plan.pick and sum(map(len, self._plan.other_keys)) < _MAX_GATHERED_TEXT:
            plan = _plan_for(own_keys | self._plan.other_keys, tags, self.groups, self.layout.time)
            if plan.pick:
                return plan
        return _plan_for(own_keys, tags, self.groups, self.layout.time)

    def _is_spoilt(self, document: dict[str, Any]) -> bool:
        quality = self.guess_quality(document, "")
        return quality is not None and not quality[2]


@lru_cache(_MAX_PLANS)
def _plan_for(other_keys: frozenset[str], tags: Paths, groups: frozenset[str], time_paths: Paths) -> _Plan:
    keys = (*tags, *sorted(other_keys))
    # A dotted name may be a plain key or a path.
    heads = groups | {path.partition(".")[0] for path in time_paths if "." in path}
    time_key = next((path for path in time_paths if path in keys), None)
    is_plain = heads.isdisjoint(keys) and time_key not in tags and not quality_keys_by_tag(keys)
    return _Plan(
        other_keys,
        dict.fromkeys(keys, math.nan),
        itemgetter(*tags) if is_plain else None,
        struct.Struct(f"{len(tags)}d").pack_into,
        time_key,
        bool(usual_keys(keys, TIME_NAMES + ABOUT_NAMES)),
        bool(usual_keys(keys, QUALITY_NAMES + ABOUT_NAMES)),
    )
