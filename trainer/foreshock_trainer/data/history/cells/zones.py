"""Local time to UTC, across daylight-saving changes."""

import difflib
import functools
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.history.cells.stamps import DAY
from foreshock_trainer.data.history.names import seconds_in_unit, vocabulary, words_of

_FIXED_OFFSET = re.compile(r"(?:utc|gmt|z|)(?:([-+])(0?\d|1[0-4]):?([0-5]\d)?)?")

# Abbreviations with two meanings (CST, IST, BST) are left to --timezone.
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
ZONE_HOURS |= {"pdt": -7, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
ZONE_HOURS |= {"akst": -9, "akdt": -8, "hst": -10, "nzst": 12, "nzdt": 13, "awst": 8, "sgt": 8, "hkt": 8, "sast": 2}
_UNCLEAR = ("CST", "IST", "BST", "AST")
# The winter and summer names of clocks that change, and a place that keeps them.
_SEASONAL = {
    ("WET", "WEST"): "Europe/Lisbon",
    ("GMT", "BST"): "Europe/London",
    ("CET", "CEST"): "Europe/Brussels",
    ("MEZ", "MESZ"): "Europe/Berlin",
    ("EET", "EEST"): "Europe/Athens",
    ("EST", "EDT"): "America/New_York",
    ("CST", "CDT"): "America/Chicago",
    ("MST", "MDT"): "America/Denver",
    ("PST", "PDT"): "America/Los_Angeles",
    ("AEST", "AEDT"): "Australia/Sydney",
    ("NZST", "NZDT"): "Pacific/Auckland",
}
# The regions of names such as 'Eastern Standard Time', spelt without spaces, by a place that keeps their time.
_REGIONS = {
    "America/New_York": "eastern useastern",
    "America/Chicago": "central uscentral",
    "America/Denver": "mountain",
    "America/Los_Angeles": "pacific uspacific",
    "Europe/London": "gmt british",
    "Europe/Lisbon": "westerneuropean",
    "Europe/Brussels": "weurope romance centraleurope centraleuropean",
    "Europe/Athens": "eeurope easterneuropean fle gtb",
    "Australia/Sydney": "auseastern australianeastern",
    "Asia/Shanghai": "china",
    "Asia/Kolkata": "india",
    "Asia/Tokyo": "japan tokyo",
}
_PLACES = {region: place for place, regions in _REGIONS.items() for region in regions.split()}
_LEADS = vocabulary("time date timestamp datetime zone in and are start stop")  # no part of a region
_IN_WORDS = re.compile(r"(?i)((?:[a-z]+\.? ){1,2}?)(standard |daylight (?:savings? )?|summer )?time\b")
_LISTED = re.compile(r"\((?:UTC|GMT)[^)]{0,7}\) ?(.+)")  # as Windows lists zones: the winter's offset, then places
_STATED_OFFSET = re.compile(r"(?i)(?:(?<![a-z])(?:utc|gmt) ?|^|\()([-+\u2212]) ?(\d\d?)(?::?([0-5]\d))?(?![\d.,])")
_MOST_OFFSET = 14 * 3600
_LONGEST_NAME = 300  # characters


@dataclass(frozen=True)
class Zone:
    """A named zone, or else a fixed lead on UTC in seconds."""

    name: str | None = None
    offset: float = 0.0

    def __str__(self) -> str:
        """As --timezone takes it."""
        hours, minutes = divmod(round(abs(self.offset) / 60), 60)
        return self.name or (f"UTC{'-' if self.offset < 0 else '+'}{hours:02}:{minutes:02}" if self.offset else "UTC")

    def readings(self, wall: Floats) -> tuple[Floats, Floats]:
        """The earlier and later moment at which the clock showed `wall`; NaN if it never did."""
        if self.name is None:
            return wall - self.offset, wall - self.offset
        local = pl.Series(np.round(wall * 1e6)).cast(pl.Int64, strict=False).cast(pl.Datetime("us")).dt
        early = local.replace_time_zone(self.name, ambiguous="earliest", non_existent="null")
        late = local.replace_time_zone(self.name, ambiguous="latest", non_existent="null")
        return early.dt.epoch("us").to_numpy() / 1e6, late.dt.epoch("us").to_numpy() / 1e6


def find_zone(text: str | None) -> Zone:
    key = (text or "").strip().lower().replace(" ", "_")
    if match := _FIXED_OFFSET.fullmatch(key):
        seconds = int(match[2] or 0) * 3600 + int(match[3] or 0) * 60
        return Zone(offset=-seconds if match[1] == "-" else seconds)
    names = _zone_names()
    if key in names:
        return Zone(names[key])
    close = [name for name in sorted(names) if name.endswith("/" + key)] or difflib.get_close_matches(key, names)
    remedy = f"Did you mean {names[close[0]]}?" if close else "Give a name such as Europe/Berlin, or +01:00."
    raise InputError(f"--timezone: {text!r} is not a time zone. {remedy}")


@functools.cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime", "Factory"}}


def stated_zones(text: str) -> tuple[Zone, ...]:
    """What a column's name or a setting may mean by the zone that it mentions, the literal meaning first.

    People also write CET for a clock that is on CEST in summer.
    """
    for place in re.findall(r"[A-Za-z]{3,}/[A-Za-z_/+-]+\d*", text):
        if place.lower() in _zone_names():
            return (Zone(_zone_names()[place.lower()]),)
    if (listed := _LISTED.search(text)) and (zone := _listed_zone(listed[1])):
        return (zone,)
    if match := _STATED_OFFSET.search(text):
        seconds = int(match[2]) * 3600 + int(match[3] or 0) * 60
        return (Zone(offset=seconds if match[1] == "+" else -seconds),) if seconds <= _MOST_OFFSET else ()
    if zones := _zones_in_words(text):
        return zones
    words = set(words_of(text))
    for names, place in _SEASONAL.items():
        if {name.lower() for name in names} <= words:
            return (Zone(place),)
    for word in re.findall(r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])", text) + sorted(words & {"utc", "gmt"}):
        if word.lower() in ZONE_HOURS:
            seasonal = [Zone(place) for names, place in _SEASONAL.items() if word in names and word != "GMT"]
            return Zone(offset=3600 * ZONE_HOURS[word.lower()]), *seasonal
    return ()


def _listed_zone(text: str) -> Zone | None:
    cities = (city.strip().lower().replace(" ", "_") for city in text.split(","))
    places = (name for city in cities for key, name in sorted(_zone_names().items()) if key.endswith(f"/{city}"))
    return Zone(place) if (place := next(places, None)) else next(iter(_zones_in_words(text)), None)


def _zones_in_words(text: str) -> tuple[Zone, ...]:
    """'Daylight Time' is first of all the summer's offset. 'Standard Time' is what Windows calls the whole year."""
    for lead, season in _IN_WORDS.findall(text[:_LONGEST_NAME]):
        region = "".join(word for word in words_of(lead) if word not in _LEADS)
        if (place := _PLACES.get(region)) and (season or region != "gmt"):
            days = (datetime(2020, month, 1, tzinfo=zoneinfo.ZoneInfo(place)) for month in (1, 7))
            winter, summer = sorted(day.replace(tzinfo=UTC).timestamp() - day.timestamp() for day in days)
            is_summer = season.lower().startswith(("daylight", "summer"))
            return (Zone(offset=summer), Zone(place)) if is_summer else (Zone(place), Zone(offset=winter))
    return ()


def unclear_zone(text: str) -> str | None:
    """An abbreviation that several zones share, or a name that is not known."""
    named = re.search(r"(?<![\w.])(?!Local)([A-Z][\w.]* ){1,3}(Standard|Daylight|Summer) Time", text[:_LONGEST_NAME])
    return next((word for word in re.findall("[A-Z]+", text) if word in _UNCLEAR), named and named[0])


def zones_in_setting(name: str, text: str) -> tuple[Zone, ...]:
    """A bare number is an offset in the unit that `name` gives, or else in hours."""
    if not re.fullmatch(r"[-+]?\d{1,3}([.,]\d+)?|-?\d{2,3}00", text) or re.fullmatch(r"[-+]0\d{3}", text):
        return stated_zones(text)
    seconds = float(text.replace(",", ".")) * (seconds_in_unit(name) or 3600)
    return (Zone(offset=seconds),) if abs(seconds) <= _MOST_OFFSET else stated_zones(text)


def likeliest_zone(wall: Floats, zones: Sequence[Zone]) -> Zone:
    """The first that spaces the rows most evenly: a clock that changes leaves a gap in spring and repeats in autumn."""

    def unevenness(zone: Zone) -> float:
        early, late = zone.readings(wall)
        steps = np.abs(np.diff(early))[(late == early)[1:] & (late == early)[:-1]]
        return np.inf if np.isnan(early).any() else float((steps != np.median(steps)).sum()) if len(steps) else 0.0

    return zones[0] if len(zones) == 1 else min(zones, key=unevenness)


def second_pass(wall: Floats, repeated: Flags) -> tuple[Flags, Flags]:
    """Which of one series' times in a repeated hour came after the clocks went back, and which are unsure.

    The order of the rows shows it: the clock steps back once, or each time occurs twice as often as usual.
    """
    late, unsure = np.zeros(len(wall), dtype=bool), np.zeros(len(wall), dtype=bool)
    rows = np.arange(len(wall))
    if np.sign(np.diff(wall)).sum() < 0:
        rows = rows[::-1]
    counts = np.unique(wall[~repeated], return_counts=True)[1]
    usual = int(np.median(counts)) if len(counts) else 1
    rows = rows[repeated[rows]]
    nights = (wall[rows] - wall[rows[0]] + 30 * DAY) // (60 * DAY)
    for night in (rows[nights == which] for which in np.unique(nights)):
        steps_back = np.flatnonzero(np.diff(wall[night]) < 0)
        if len(steps_back) == 1:
            late[night[steps_back[0] + 1 :]] = True
            continue
        occurrence = pl.DataFrame({"wall": wall[night]}).select(pl.int_range(pl.len()).over("wall"))
        late[night] = occurrence.to_series().to_numpy() >= usual
        unsure[night] = len(steps_back) > 1 or not late[night].any()
    return late, unsure
