"""Documents, numbers and times, however a gateway spells them."""

import json
import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import accumulate
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from foreshock_agent.basics.labels import is_word_code, label_code
from foreshock_agent.basics.times import TICK_ERA, TICK_ORIGINS, TICKS_A_SECOND, Clock
from foreshock_agent.inputs.reader import PayloadError
from foreshock_agent.monitor import BAD

MAX_DEPTH = 32  # far past any gateway's, and far short of Python's own limit
# Bounds how long one message holds up every asset. The largest payload has room for no more real readings.
MAX_RECORDS = 2**16

# Seconds pass 1e11 in the year 5138, and milliseconds passed it in 1973, so size tells the unit.
_LATEST = 10**11
_EARLIEST = -(10**10)
_PLAUSIBLE = (631_152_000, 4_102_444_800)  # 1990 to 2100: a number outside is a measurement or an uptime
_LARGEST_COUNT = 2**53
_NO_VALUE = frozenset({"", "nan", "null", "inf", "-inf", "infinity", "-infinity"})
_RUN_TOGETHER = range(1990 * 10**10, 2100 * 10**10)  # 20260301031200, which as milliseconds is past the year 2600
_WRAPPED_EPOCH = re.compile(r"/Date\((\d{1,15})([-+]\d{4})?\)/")
# Year-first spellings, brought to ISO 8601: a PLC's literal, other marks in the date, and a zone's name at the end.
_RESPELLINGS = (
    (re.compile(r"^(?:L?DT#)?(\d{4})[-/.](\d\d)[-/.](\d\d)[-_T ]"), r"\1-\2-\3T"),
    (re.compile(r"(?<=\d) ?(?:UTC|GMT)$"), "Z"),
    (re.compile(r"(?<=\d) ?(?:UTC|GMT)?(Z|[-+]\d\d:?\d\d)(?:\[.*| [A-Z].*)?$"), r"\1"),
)
_MAIL_DATE = re.compile(r"(\w{3}, )?\d\d? [A-Z]{3} \d{4} [\d:]+ (GMT|UTC|[-+]\d{4})")  # RFC 5322, as HTTP writes it
_LONGEST_TIME = 80  # characters
_SECONDS_KEYS = ("seconds", "sec", "secs", "epochSecond", "timeInSeconds", "$date")
_NANOSECONDS_KEYS = ("nanos", "nano", "nanosec", "nsec", "nsecs", "nanoseconds", "offsetInNanos")
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))

_decode_lines = msgspec.json.Decoder().decode_lines


def parse_json(payload: bytes) -> Any:
    _check_structure(payload)
    try:
        return msgspec.json.decode(payload)
    except ValueError:
        pass
    if b"}\n" in payload or b"}\r\n" in payload:
        with suppress(ValueError):  # an object to a line is a batch
            return _decode_lines(payload)
    try:  # The slower parser also takes NaN and a byte-order mark. PLCs pad their strings with NULs.
        return json.loads(payload.rstrip(b"\0").decode("utf-8-sig", errors="replace"))
    except ValueError as error:
        raise PayloadError(f"not JSON ({error})") from None


def check_record_count(count: int, what: str) -> None:
    if count > MAX_RECORDS:
        raise PayloadError(f"more than the limit of {MAX_RECORDS:,} {what}. Have the gateway send smaller batches")


def _check_structure(payload: bytes) -> None:
    if payload.count(b"{") + payload.count(b"[") <= MAX_DEPTH:
        return
    outside_strings = b"".join(_ESCAPE.sub(b"", payload).split(b'"')[::2])
    brackets = outside_strings.translate(None, _NOT_BRACKETS)
    if max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > MAX_DEPTH:
        raise PayloadError(f"nested deeper than the limit of {MAX_DEPTH} levels")
    check_record_count(len(brackets) // 2, "objects and arrays")


def to_number(value: Any, is_label: bool) -> float:
    """A sample's value, or BAD. Only a label column (regime, running, failure) may hold words."""
    if isinstance(value, str):
        if is_label:
            return BAD if value.strip().lower() in _NO_VALUE else label_code(value)
        try:
            value = float(value)
        except ValueError:
            code = label_code(value)
            return BAD if is_word_code(code) else code
    try:
        return float(value) if math.isfinite(value) else BAD
    except (TypeError, OverflowError):
        return BAD


def to_time(stamp: Any, clock: Clock, zone: ZoneInfo | None, now: float) -> float:
    """Epoch seconds from a date that can be read only one way, or an epoch in any unit; or a counter's own value."""
    if stamp is None:
        if clock == "counter":
            raise PayloadError("no time, and the arrival time cannot stand in for a counter")
        return now
    try:
        if clock == "counter":
            time = _number(stamp)
            if abs(time) < _LARGEST_COUNT:
                return float(time)
        else:
            time = _moment(stamp, zone, now)
            if _EARLIEST < time < _LATEST:
                return time
    except (ValueError, OverflowError):
        pass
    expected = "a number" if clock == "counter" else "ISO 8601 or an epoch"
    raise PayloadError(f"the time {str(stamp)[:40]!r} is not {expected}")


def is_plausible_time(stamp: Any) -> bool:
    """Whether this is a date with a time of day, or an epoch of our era."""
    try:
        is_date_only = isinstance(stamp, str) and "-" in stamp and len(stamp) <= len("2026-03-01")
        return not is_date_only and _PLAUSIBLE[0] < to_time(stamp, "utc", None, 0.0) < _PLAUSIBLE[1]
    except PayloadError:
        return False


def _number(stamp: Any) -> float:
    """Whole numbers stay whole, as a float cannot hold nanoseconds."""
    if isinstance(stamp, str):
        return int(stamp) if stamp.isdecimal() else float(stamp)
    if isinstance(stamp, int | float) and not isinstance(stamp, bool):
        return stamp
    raise ValueError


def _moment(stamp: Any, zone: ZoneInfo | None, now: float) -> float:
    if isinstance(stamp, str):
        if stamp[4:5] == "-" or ":" in stamp or "T" in stamp:
            return _from_text(stamp, zone, now)
        if wrapped := _WRAPPED_EPOCH.fullmatch(stamp):
            stamp = wrapped[1]
    elif isinstance(stamp, dict):
        seconds, nanoseconds = (
            next((stamp[key] for key in keys if key in stamp), None) for keys in (_SECONDS_KEYS, _NANOSECONDS_KEYS)
        )
        return _moment(str(seconds), zone, now) + _number(nanoseconds or 0) / 10**9
    count = _number(stamp)
    if type(count) is int and count in _RUN_TOGETHER:
        return _from_text(f"{count // 10**6}T{count % 10**6:06}", zone, now)
    return _from_epoch(count)


def _from_epoch(count: float) -> float:
    for per_second in (1, 10**3, 10**6):
        if count < _LATEST * per_second:
            return count / per_second
    for origin in TICK_ORIGINS:
        if TICK_ERA[0] <= (time := (count - origin * TICKS_A_SECOND) / TICKS_A_SECOND) < TICK_ERA[1]:
            return time
    return count / 10**9


def _from_text(text: str, zone: ZoneInfo | None, now: float) -> float:
    text = text.rstrip().upper()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = _respelled(text[:_LONGEST_TIME])
    if moment.tzinfo:
        return moment.timestamp()
    if zone is None:
        return moment.replace(tzinfo=UTC).timestamp()
    # When the clocks go back an hour comes twice; the arrival time says which is meant.
    both = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return min(both, key=lambda time: abs(time - now))


def _respelled(text: str) -> datetime:
    if _MAIL_DATE.fullmatch(text):
        return parsedate_to_datetime(text)
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return datetime.fromisoformat(text)
