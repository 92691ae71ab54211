"""Dates and times of day in their usual spellings. One column may mix several."""

import itertools

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.history.cells.stamps import DAY, Stamps, absolute_stamps, local_stamps
from foreshock_trainer.data.history.cells.zones import ZONE_HOURS

# English, German, French, Spanish, Italian, Dutch, Portuguese and Scandinavian, by their first letters.
_MONTH_NAMES = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz maa mrt",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic des",
)
_MONTHS = {name: float(month) for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

_CLOCK = (
    r"(?<hour>[0-9]{1,2})(?:[:.h](?<minute>[0-9]{1,2})(?:[:.](?<second>[0-9]{1,2})(?:[.,:](?<fraction>[0-9]+))?)?)?"
    r" ?(?:(?<half>[ap])(?:\.? ?m\.?|\b))?"
)
_ZONE = r" ?(?<zone>[a-z]{1,4})? ?(?:(?<sign>[-+])(?<zone_hours>[0-9]{1,2}):?(?<zone_minutes>[0-9]{2})?)?"
_MOMENT = (
    r"^(?<a>[0-9]{4}|[0-9]{1,2}|\p{L}{3,10})[-/., ]+(?<b>[0-9]{1,2}|\p{L}{3,10})[-/., ]+(?<c>[0-9]{4}|[0-9]{1,2})\.?"
    rf"(?:[-t_:, ]+{_CLOCK})?{_ZONE}$"
)
_RESPELLINGS = (
    (r"\s+", " "),
    (r"""^['"]|['"]$|\[.*\]$| uhr$""", ""),
    (r"\u2212", "-"),
    (r"^l?dt#", ""),
    (r"(?:上午|午前|오전) ?([0-9:.]+)", "$1 am"),
    (r"(?:下午|午後|오후) ?([0-9:.]+)", "$1 pm"),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ", ""),
    (r"([0-9])(st|nd|rd|th)\b", "$1"),
    (r" (at|de|of) ", " "),
    (r"[年月]", "-"),
    (r"日", " "),
    (r"([0-9]z|:[0-9.]+ ?(?:gmt|utc)?[+-][0-9]{2}:?[0-9]{2}) [a-z(].*$", "$1"),
    (r" ?\(([a-z]{3,4})\)$", " $1"),
    (r" [a-z]+/[a-z_/-]+$", ""),
    (r"^(\w+[-/.]\w+[-/.][0-9]+[-t_ ][0-9]{1,2})[-_]([0-9]{2})[-_]([0-9]{2})", "$1:$2:$3"),
    (r"^(\w+[-/.]\w+[-/.][0-9]+[-t_ ][0-9]{1,2})[-_]([0-9]{2})$", "$1:$2"),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})([0-9]{2})(:[0-9]{2})?$", "$1-$2-$3 $4$5"),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})[-t_ ]?([0-9]{2})([0-9]{2})([0-9]{2})", "$1-$2-$3 $4:$5:$6"),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})[-t_: ]?([0-9]{2})([0-9]{2})", "$1-$2-$3 $4:$5"),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})($|[t ])", "$1-$2-$3$4"),
    (r"^([0-9]{1,2})([a-z]{3})([0-9]{2})", "$1-$2-$3"),
    (r"^([a-z]{3} [0-9]{1,2}) ([0-9]+:[0-9:.]+(?: [a-z]+)?) ([0-9]{4})$", "$1 $3 $2"),
    (r"^([0-9]+:[0-9:.]+(?: ?[ap]m)?),? (.{6,})$", "$2 $1"),
)
_WHOLE_PERIOD = r"^(?<start>.*[0-9].*?)(?: (?:-|to|bis|until) | ?[\u2013~] ?)(?<end>.*[0-9][-/.:][0-9].*)$"
_ISO_PERIOD = r"^(?<start>[0-9]{4}-.*)/(?<end>[0-9]{4}-.*)$"
_CLOSE_PERIOD = r"^(?<start>.*[0-9]:[0-9]{2}(?: ?[ap]m)?)-(?<end>[0-9]{1,2}:[0-9:]+(?: ?[ap]m)?|[0-9]+[-/.].*:.*)$"
_FURTHEST = 3e10  # seconds from 1970; the years 1 and 9999 stand for no date
_MOST_OFFSETS = 2  # summer's and winter's


def read_dates(cells: pl.Series, zone_given: bool = False) -> Stamps:
    """With `zone_given`, a time that ends in an unknown zone abbreviation counts as local."""
    if isinstance(cells.dtype, pl.Datetime):
        seconds = _floats(cells.dt.epoch("us")) / 1e6
        return absolute_stamps(seconds) if cells.dtype.time_zone else local_stamps(seconds)
    text = cells.cast(pl.String).fill_null("")
    if stamps := _read_plain_iso(text):
        return stamps
    distinct = text.unique(maintain_order=True)
    stamps = _read_distinct(distinct, zone_given)
    if len(distinct) == len(text):
        return stamps
    return stamps.take(text.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.int64))


def read_times_of_day(cells: pl.Series, zone_given: bool = False) -> Stamps:
    """Seconds since midnight, with any zone. A bare number is not a time of day."""
    text = _lowered(cells.cast(pl.String)).str.replace(r"^(1899-12-3[01]|1900-01-01) ", "")
    parts = text.str.extract_groups(f"^{_CLOCK}{_ZONE}$").struct.unnest()
    spelled = text.str.contains(r":|[ap]\.? ?m\.?$|^[0-9]+\.[0-9]{2}\.[0-9]{2}$") & parts["hour"].is_not_null()
    offsets, known_zone = _offsets(parts)
    readable = spelled.fill_null(False).to_numpy() & (known_zone | zone_given)
    return Stamps(np.where(readable, _seconds_of_day(parts), np.nan), offsets)


def read_formatted(text: pl.Series, pattern: str) -> Stamps:
    """Times as a strftime pattern gives them."""
    spelled = pattern.replace(".%f", "%.f").replace("%z", "%#z")
    try:
        moments = text.str.strip_chars().str.to_datetime(spelled, strict=False, time_unit="us")
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"--time-format: {pattern!r} cannot be used ({cause}). Try '%d/%m/%Y %H:%M'.") from None
    return read_dates(moments.dt.replace_time_zone("UTC") if "%s" in pattern else moments)


def period_pattern(sample: pl.Series) -> str | None:
    """What cuts these cells into a start and an end, if they are periods."""
    text = _lowered(sample)
    for pattern in (_WHOLE_PERIOD, _ISO_PERIOD, _CLOSE_PERIOD):
        starts, ends = text.str.extract_groups(pattern).struct.unnest().drop_nulls()
        if len(starts) <= len(text) / 2:
            continue
        # In 06:00-07:00 the end could be an offset from UTC, but an offset stands still while the time moves on.
        still = ends.n_unique() <= _MOST_OFFSETS and starts.str.extract("([0-9]+:.*)").n_unique() > ends.n_unique()
        dated_once = ends.n_unique() <= _MOST_OFFSETS and starts.str.contains("[0-9]t[0-9]|:.*:").any()
        if pattern != _CLOSE_PERIOD or not (still or dated_once) or ends.str.contains("[-/.]").all():
            return pattern if starts.str.contains(":").any() == ends.str.contains(":").any() else None
    return None


def period_side(cells: pl.Series, pattern: str, side: str) -> pl.Series:
    """The 'start' or 'end' of each period. A lone time is both."""
    text = _lowered(cells.cast(pl.String))
    return text.str.extract_groups(pattern).struct.field(side).fill_null(text)


def _read_plain_iso(text: pl.Series) -> Stamps | None:
    """Several times faster than the general way, for a column that is all in one of the commonest spellings."""
    for separator, zone in itertools.product("T ", ("", "Z")):
        pattern = f"^[12][0-9]{{3}}-[0-9]{{2}}-[0-9]{{2}}{separator}[0-9]{{2}}:[0-9]{{2}}:[0-5][0-9]{zone}$"
        if len(text) and text.head(1).str.contains(pattern).all() and (text.str.len_bytes() == len(text[0])).all():
            moments = text.str.to_datetime(f"%Y-%m-%d{separator}%H:%M:%S{zone}", strict=False, cache=False)
            seconds = _floats(moments.dt.epoch("s"))
            if (np.abs(seconds) < _FURTHEST).all():
                return (absolute_stamps if zone else local_stamps)(seconds)
    return None


def _lowered(text: pl.Series) -> pl.Series:
    return text.str.normalize("NFKC").str.strip_chars().str.to_lowercase()


def _read_distinct(text: pl.Series, zone_given: bool) -> Stamps:
    text = _lowered(text)
    if not text.str.contains(r"^[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}[t ][0-9]+:[0-9:.+-]+z?$").all():
        for pattern, replacement in _RESPELLINGS:
            text = text.str.replace_all(pattern, replacement)
    parts = text.str.strip_chars().str.extract_groups(_MOMENT).struct.unnest()
    offsets, known_zone = _offsets(parts)
    seconds = np.where(known_zone | zone_given, _seconds_of_day(parts), np.nan)
    by_order = {order: days * DAY + seconds for order, days in _days_by_order(parts).items()}
    wall = np.fmin(by_order["dmy"], by_order["mdy"])
    if all(np.array_equal(reading, wall, equal_nan=True) for reading in by_order.values()):
        return Stamps(wall, offsets)
    return Stamps(wall, offsets, by_order=by_order)


def _days_by_order(parts: pl.DataFrame) -> dict[str, Floats]:
    a, b, c = (_floats(parts[name]) for name in "abc")
    year_first = a > 99
    short_year = _floats(parts["c"].str.len_chars()) == 2
    year = np.where(short_year, full_year(c), np.where(c > 99, c, np.nan))
    month_b = np.fmin(b, _named_months(parts["b"], b))
    fixed = np.fmin.reduce(
        [
            days_since_1970(np.where(year_first, a, np.nan), month_b, c),
            days_since_1970(year, _named_months(parts["b"], b), a),
            days_since_1970(year, _named_months(parts["a"], a), b),
        ]
    )
    readings = {"dmy": np.fmin(fixed, days_since_1970(year, b, a)), "mdy": np.fmin(fixed, days_since_1970(year, a, b))}
    if (short_year & (a < 100) & (b < 100)).any():
        readings["ymd"] = np.where(np.isnan(fixed), days_since_1970(full_year(a), b, c), fixed)
    return readings


def full_year(year: Floats) -> Floats:
    return np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)


def _named_months(text: pl.Series, numbers: Floats) -> Floats:
    if not np.isnan(numbers).any():
        return np.full(len(text), np.nan)
    start = text.str.extract("^(jui.|...)")
    return _floats(start.replace_strict(_MONTHS, default=None, return_dtype=pl.Float64))


def days_since_1970(year: Floats, month: Floats, day: Floats) -> Floats:
    """NaN for a date that the calendar lacks."""
    possible = (year >= 1) & (year < 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(possible, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = ((months + ahead).astype("datetime64[D]").astype(np.float64) for ahead in (0, 1))
    return np.where(possible & (day <= following - first), first + day - 1, np.nan)


def _seconds_of_day(parts: pl.DataFrame) -> Floats:
    hour, minute, second = (np.nan_to_num(_floats(parts[name])) for name in ("hour", "minute", "second"))
    fraction = np.nan_to_num(_floats("0." + parts["fraction"]))
    half = _floats(parts["half"].replace_strict({"a": 0, "p": 12}, default=None))
    hour = np.where(np.isnan(half) | (hour > 12), hour, hour % 12 + half)
    seconds = hour * 3600 + minute * 60 + second + fraction
    return np.where((seconds <= DAY) & (minute < 60) & (second <= 60), seconds, np.nan)


def _offsets(parts: pl.DataFrame) -> tuple[Floats, Flags]:
    """Each time's lead on UTC in seconds, and whether its zone is known or absent."""
    named = _floats(parts["zone"].replace_strict(ZONE_HOURS, default=None)) * 3600
    sign = _floats(parts["sign"] + "1")
    stated = sign * (_floats(parts["zone_hours"]) * 3600 + np.nan_to_num(_floats(parts["zone_minutes"])) * 60)
    known = (parts["zone"].is_null().to_numpy() | ~np.isnan(named)) & ~(np.abs(stated) > 15 * 3600)
    return np.where(np.isnan(stated), named, stated), known


def _floats(column: pl.Series) -> Floats:
    return column.cast(pl.Float64, strict=False).to_numpy()
