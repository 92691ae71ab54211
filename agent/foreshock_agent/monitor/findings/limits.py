"""The tag sheet's fixed limits as a source of findings: one for each tag and side. They need no model."""

import math
from collections.abc import Iterator, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from foreshock_agent.basics.labels import is_word_code
from foreshock_agent.basics.times import format_duration
from foreshock_agent.bundle.tag_sheet import nearest_name
from foreshock_agent.bundle.tags import LIMITS, Tag
from foreshock_agent.messages.finding import FindingSensor
from foreshock_agent.messages.values import rounded
from foreshock_agent.monitor.findings.book import Evidence, FindingBook, OpenFinding
from foreshock_agent.monitor.findings.limit_advice import limit_advice
from foreshock_agent.monitor.findings.limit_state import QUIET_SECONDS, LimitState
from foreshock_kernels.arrays import Floats
from foreshock_kernels.screening import is_sentinel

SOURCE = "limits"
# An open finding's reading is renewed, and a tag with no reading is reported, after the longer of these.
RENEW_ROWS, RENEW_SECONDS = 30, 3600.0

_FORMAT = 1
_SIDES = {"low": ("low_low", "low"), "high": ("high_high", "high")}  # the outer limit first
_STEP_MEMORY = 20  # readings over which the mean step is taken


class _TagState(msgspec.Struct):
    limits: dict[str, LimitState]
    value: float | None = None  # the last good reading
    read_at: float | None = None  # its time or, before any, that of the first row
    mean_step: float = 0.0
    steps: int = 0
    reported_at: dict[str, float] = {}  # by side


class _Saved(msgspec.Struct):
    tags: dict[str, _TagState]
    format: int = _FORMAT


class _Watched:
    """A tag with limits. A reading from `lowest` to `highest` passes none of them."""

    def __init__(self, name: str, tag: Tag, column: int, is_sensor: bool) -> None:
        self.name, self.tag, self.column, self.is_sensor = name, tag, column, is_sensor
        limits = {}
        for which in LIMITS:
            if (limit := getattr(tag, which)) is not None:
                limits[which] = LimitState(limit, sign=1 if which in _SIDES["high"] else -1)
        self.state = _TagState(limits)
        self.lowest = max((each.limit for each in limits.values() if each.sign < 0), default=-math.inf)
        self.highest = min((each.limit for each in limits.values() if each.sign > 0), default=math.inf)
        self.is_idle = True

    def on_side(self, side: str) -> dict[str, LimitState]:
        return {which: self.state.limits[which] for which in _SIDES[side] if which in self.state.limits}

    def worst_tripped(self, side: str) -> str | None:
        return next((which for which, limit in self.on_side(side).items() if limit.is_tripped), None)

    def applies(self, side: str, is_running: bool) -> bool:
        """Pressure, flow and heat fall at a stop, and that is no fault. A tank that empties is one."""
        return is_running or side == "high" or self.tag.kind == "level"

    def is_measurement(self, value: float) -> bool:
        """A bundle's sensors have been screened already, by what training showed of them."""
        return self.is_sensor or not (is_sentinel(value) or is_word_code(value))


class FixedLimits:
    """The first `sensors` of `columns` are a bundle's. A row with a bad or absent reading changes nothing."""

    name, is_learnt, reads_rows = SOURCE, False, True

    def __init__(self, book: FindingBook, tags: Mapping[str, Tag], columns: Sequence[str], sensors: int) -> None:
        self._book, self._sensor_names = book, columns[:sensors]
        self._watched = {
            name: _Watched(name, tags[name], column, column < sensors)
            for column, name in enumerate(columns)
            if name in tags and tags[name].has_limits
        }
        is_timed = book.clock == "utc"
        self._quiet_time = QUIET_SECONDS if is_timed else 0.0
        self._renew_time = max(RENEW_ROWS * book.step, RENEW_SECONDS if is_timed else 0.0)

    def after_row(self, time: float, values: Floats, is_running: bool) -> None:
        for watched in self._watched.values():
            value, state = values.item(watched.column), watched.state
            if not (math.isfinite(value) and watched.is_measurement(value)):
                if state.read_at is None:
                    state.read_at = time
                continue
            if not (watched.is_idle and watched.lowest <= value <= watched.highest):
                for side in _SIDES:
                    self._judge(watched, side, time, value, is_running)
                watched.is_idle = all(limit.is_idle for limit in state.limits.values())
            if state.value is not None:
                state.steps = min(state.steps + 1, _STEP_MEMORY)
                state.mean_step += (abs(value - state.value) - state.mean_step) / state.steps
            state.value, state.read_at = value, time

    def problems(self) -> Iterator[str]:
        """Of tags that are no sensor of a bundle, and so have no health of their own."""
        for name, watched in self._watched.items():
            read_at = watched.state.read_at
            if watched.is_sensor or read_at is None or self._book.now - read_at < self._renew_time:
                continue
            waited = format_duration(self._renew_time, self._book.clock)
            meant = nearest_name(name, self._sensor_names) if watched.state.value is None else None
            remedy = f"Does the tag sheet mean {meant!r}?" if meant else "Check the tag and the inputs."
            yield f"the limits of {name!r} are not watched, as it has had no good reading for over {waited}. {remedy}"

    def refusal_to_accept(self, finding: OpenFinding) -> str | None:
        return "A fixed limit cannot be accepted. Change it in the tag sheet, or shelve the finding."

    def accept(self, finding: OpenFinding, sensor: str | None) -> bool:
        return False

    def repair(self, finding: OpenFinding) -> None:
        side, _, name = finding.key.partition(":")
        watched = self._watched[name]
        for which, limit in watched.on_side(side).items():
            watched.state.limits[which] = replace(
                limit, is_tripped=False, is_under_check=True, passed_since=None, clear_readings=0, quiet_readings=0
            )

    def save(self) -> bytes:
        return msgspec.msgpack.encode(_Saved({name: watched.state for name, watched in self._watched.items()}))

    def restore(self, saved: bytes) -> None:
        """A limit that was moved stays tripped if the last reading is past it still."""
        for name, state in msgspec.msgpack.decode(saved, type=_Saved).tags.items():
            if watched := self._watched.get(name):
                limits = _carried_over(state, watched.state.limits)
                watched.state, watched.is_idle = replace(state, limits=limits), False
        for finding in self._book:
            if finding.source == SOURCE:
                self._review(finding)

    def _review(self, finding: OpenFinding) -> None:
        """Bring a restored finding in line with the limits as they are now."""
        side, _, name = finding.key.partition(":")
        watched = self._watched.get(name)
        which = watched and watched.worst_tripped(side)
        if not (watched and which):
            self._book.close(SOURCE, finding.key, "reloaded")
        elif rounded(watched.state.limits[which].limit) != finding.evidence.sensors[0].limit:
            self._report(watched, side, which, watched.state.value or 0.0)

    def _judge(self, watched: _Watched, side: str, time: float, value: float, is_running: bool) -> None:
        limits = watched.on_side(side)
        if not watched.applies(side, is_running):
            for limit in limits.values():
                limit.passed_since = None
            return
        before = watched.worst_tripped(side)
        for limit in limits.values():
            if limit.excess(value) > 0:
                passed_for = limit.note_passed(time, is_running)
                limit.is_tripped |= self._has_lasted(passed_for, watched.tag.duration)
            else:
                limit.note_inside(time, value, watched.state.mean_step, is_running, self._quiet_time)
        which = watched.worst_tripped(side)
        if which is None:
            if before:
                self._book.close(SOURCE, _key(watched, side), "recovered")
        elif which != before or self._is_due(watched, side, which, value):
            self._report(watched, side, which, value)

    def _has_lasted(self, passed_for: float, duration: float | None) -> bool:
        """In whole rows, so that a sample's jitter decides nothing."""
        step = self._book.step
        return round(passed_for / step) >= round((duration or 0.0) / step, 6)

    def _is_due(self, watched: _Watched, side: str, which: str, value: float) -> bool:
        """Only a reading that is past the limit is fresh evidence."""
        if watched.state.limits[which].excess(value) <= 0:
            return False
        finding = self._book.get(SOURCE, _key(watched, side))
        waited = abs(self._book.now - watched.state.reported_at.get(side, -math.inf))
        return finding is None or not finding.is_confirmed or waited + self._book.step / 2 >= self._renew_time

    def _report(self, watched: _Watched, side: str, which: str, value: float) -> None:
        tag, limits, now = watched.tag, watched.on_side(side), self._book.now
        limit = limits[which].limit
        is_danger = which == _SIDES[side][0]
        follows_repair = any(each.is_under_check for each in limits.values())
        sensor = FindingSensor(
            name=watched.name,
            value=rounded(value),
            units=tag.units,
            description=tag.description,
            distance=rounded(value - limit),
            limit=rounded(limit),
        )
        evidence = Evidence(
            part=tag.part,
            severity="danger" if is_danger else "alert",
            cause="not_repaired" if follows_repair else "limit",
            since=min((each.passed_since for each in limits.values() if each.passed_since is not None), default=now),
            sensors=(sensor,),
            advice=limit_advice(watched.name, tag, side, limit, is_danger),
        )
        watched.state.reported_at[side] = now
        self._book.report(SOURCE, _key(watched, side), evidence)


def watch_limits(book: FindingBook, tags: Mapping[str, Tag], columns: Sequence[str], sensors: int) -> None:
    """Add the source if there is any limit. Without it, the book need not see each row."""
    if any(name in tags and tags[name].has_limits for name in columns):
        book.add_source(FixedLimits(book, tags, columns, sensors))


def limit_problems(book: FindingBook) -> tuple[str, ...]:
    source = book.sources.get(SOURCE)
    return tuple(source.problems()) if isinstance(source, FixedLimits) else ()


def _key(watched: _Watched, side: str) -> str:
    return f"{side}:{watched.name}"


def _carried_over(saved: _TagState, fresh: Mapping[str, LimitState]) -> dict[str, LimitState]:
    limits = dict(fresh)
    for which in fresh.keys() & saved.limits.keys():
        earlier, new = saved.limits[which], fresh[which]
        if earlier.limit == new.limit or (saved.value is not None and new.excess(saved.value) > 0):
            limits[which] = replace(earlier, limit=new.limit)
    return limits
