"""Dates and times of day in their usual spellings. One column may mix several."""

import itertools

import numpy as np
import polars as pl

from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.history.cells.stamps import DAY, Stamps, absolute_stamps, local_stamps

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

# Abbreviations with two meanings (CST, IST, BST) are left to --timezone.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONE_HOURS |= {"pdt": -7, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}

_CLOCK = (
    r"(?<hour>[0-9]{1,2})(?:[:.h-](?<minute>[0-9]{1,2})(?:[:.-](?<second>[0-9]{1,2})(?:[.,:](?<fraction>[0-9]+))?)?)?"
    r" ?(?:(?<half>[ap])\.? ?m\.?)?"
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
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ", ""),
    (r"([0-9])(st|nd|rd|th)\b", "$1"),
    (r" (at|de|of) ", " "),
    (r"[年月]", "-"),
    (r"日", " "),
    (r"([+-][0-9]{2}:?[0-9]{2}) [a-z]{3,4}$", "$1"),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})[-t_ ]?([0-9]{2})([0-9]{2})([0-9]{2})", "$1-$2-$3 $4:$5:$6"),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})[-t_ ]?([0-9]{2})([0-9]{2})", "$1-$2-$3 $4:$5"),
    (r"^([0-9]{4})([0-9]{2})([0-9]{2})($|[t ])", "$1-$2-$3$4"),
    (r"^([0-9]{1,2})([a-z]{3})([0-9]{2})", "$1-$2-$3"),
    (r"^([a-z]{3} [0-9]{1,2}) ([0-9]+:[0-9:.]+(?: [a-z]+)?) ([0-9]{4})$", "$1 $3 $2"),
    (r"^([0-9]+:[0-9:.]+(?: ?[ap]m)?),? (.{6,})$", "$2 $1"),
)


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


def read_times_of_day(cells: pl.Series) -> Floats:
    """Seconds since midnight. A bare number is not a time of day."""
    text = _lowered(cells.cast(pl.String)).str.replace(r"^(1899-12-3[01]|1900-01-01) ", "")
    parts = text.str.extract_groups(f"^{_CLOCK}$").struct.unnest()
    spelled = text.str.contains(r":|m\.?$|^[0-9]+\.[0-9]{2}\.[0-9]{2}$").fill_null(False).to_numpy()
    return np.where(spelled & parts["hour"].is_not_null().to_numpy(), _seconds_of_day(parts), np.nan)


def _read_plain_iso(text: pl.Series) -> Stamps | None:
    """Several times faster than the general way, for a column that is all in one of the commonest spellings."""
    for separator, zone in itertools.product("T ", ("", "Z")):
        pattern = f"^[12][0-9]{{3}}-[0-9]{{2}}-[0-9]{{2}}{separator}[0-9]{{2}}:[0-9]{{2}}:[0-5][0-9]{zone}$"
        if len(text) and text.head(1).str.contains(pattern).all() and text.str.contains(pattern).all():
            moments = text.str.to_datetime(f"%Y-%m-%d{separator}%H:%M:%S{zone}", strict=False, cache=False)
            if not moments.has_nulls():
                return (absolute_stamps if zone else local_stamps)(_floats(moments.dt.epoch("s")))
    return None


def _lowered(text: pl.Series) -> pl.Series:
    return text.str.normalize("NFKC").str.strip_chars().str.to_lowercase()


def _read_distinct(text: pl.Series, zone_given: bool) -> Stamps:
    text = _lowered(text)
    if not text.str.contains(r"^[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}[t ][0-9:.+-]+z?$").all():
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
    year = np.where(short_year, _full_year(c), np.where(c > 99, c, np.nan))
    month_b = np.fmin(b, _named_months(parts["b"], b))
    fixed = np.fmin.reduce(
        [
            _days(np.where(year_first, a, np.nan), month_b, c),
            _days(year, _named_months(parts["b"], b), a),
            _days(year, _named_months(parts["a"], a), b),
        ]
    )
    readings = {"dmy": np.fmin(fixed, _days(year, b, a)), "mdy": np.fmin(fixed, _days(year, a, b))}
    if (short_year & (a < 100) & (b < 100)).any():
        readings["ymd"] = np.where(np.isnan(fixed), _days(_full_year(a), b, c), fixed)
    return readings


def _full_year(year: Floats) -> Floats:
    return year + np.where(year < 69, 2000, 1900)


def _named_months(text: pl.Series, numbers: Floats) -> Floats:
    if not np.isnan(numbers).any():
        return np.full(len(text), np.nan)
    start = text.str.extract("^(jui.|...)")
    return _floats(start.replace_strict(_MONTHS, default=None, return_dtype=pl.Float64))


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Days since 1970, NaN for a date that the calendar lacks."""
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
    named = _floats(parts["zone"].replace_strict(_ZONE_HOURS, default=None)) * 3600
    sign = _floats(parts["sign"] + "1")
    stated = sign * (_floats(parts["zone_hours"]) * 3600 + np.nan_to_num(_floats(parts["zone_minutes"])) * 60)
    known = (parts["zone"].is_null().to_numpy() | ~np.isnan(named)) & ~(np.abs(stated) > 15 * 3600)
    return np.where(np.isnan(stated), named, stated), known


def _floats(column: pl.Series) -> Floats:
    return column.cast(pl.Float64, strict=False).to_numpy()
