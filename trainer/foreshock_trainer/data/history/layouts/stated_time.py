"""What a sheet's header says of its times: their zone, their date order, and the start that they count from."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history.cells.dates import read_dates, read_times_of_day
from foreshock_trainer.data.history.cells.stamps import ORDERS, Stamps, possible_orders
from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.cells.zones import Zone, stated_zones, unclear_zone, zones_in_setting
from foreshock_trainer.data.history.files.preamble import Preamble
from foreshock_trainer.data.history.files.sheet import Page
from foreshock_trainer.data.history.layouts.time_columns import TimeColumn
from foreshock_trainer.data.history.names import is_time_name, is_x_name, seconds_in_unit
from foreshock_trainer.data.history.table import ReadOptions

ZONE_NAME = r"(timezone|tz|tzcd|zeitzone|(utc|gmt|tz|timezone)offset)(s|sec|seconds|min|minutes|h|hours)?"

_START_NAME = r"(?!.*(end|stop|export)).*(start|trigger|begin).*|t0"
_DATE_NAME = r"(test|measurement|recording|acquisition)?(date|time|dateandtime|datetime|timestamp|datum|zeit|uhrzeit)"
_INTERVAL_NAME = r"deltax|(sampl\w+|log\w*|scan|time)?(interval|increment)(s|sec|ms|min)?|sampling|sampleperiod|dt"
_ABOUT_TIMES = re.compile(r"(?i)\b(?:times|timestamps?|dates|hours)\b.{0,30}?\b(?:in|are)\b(.*)")
_ORDER = re.compile(r"(?i)\b(d|t|m|y|j)\1{1,3}[-/.](d|m)\2[-/.](d|t|y|j)\3")
_FINEST_STEP = 1e-5  # dates are held to a microsecond


def with_stated(time: TimeColumn, page: Page, preamble: Preamble, options: ReadOptions) -> TimeColumn:
    if time.kind in ("epoch", "rows", "counter") and not time.since:
        return time
    zone_column = dict(time.parts).get("zone")
    about = " ".join(f"{name} {preamble.notes.get(name, '')}" for name in time.columns if name != zone_column)
    cell = next(filter(None, as_text(page.cells[time.name].head(10))), "") if time.columns else ""
    if match := _ORDER.search(about):
        orders: tuple[str, ...] = ("".join(match.groups()).lower().translate(str.maketrans("tj", "dy")),)
    else:  # where dates have dots, the year is last
        orders = ("dmy", "mdy") if re.match(r"\d+\.\d+\.", time.since or cell) or options.remembered else ()
    if options.time_format and options.timezone:
        return replace(time, orders=orders)
    in_cells = " ".join(as_text(page.cells[zone_column].unique().head(3))) if zone_column else ""
    if zones := stated_zones(about):
        time = replace(time, parts=tuple(part for part in time.parts if part[0] != "zone"))
    if options.timezone:  # settles all but a plain statement over the times themselves
        return replace(time, zones=zones if len(zones) == 1 else (), orders=orders)
    places = [zone for zone in stated_zones(f"{in_cells} {cell.rpartition(' ')[2]}")[:1] if zone.name]
    zones = zones or tuple(places) or _zones_above(preamble)
    above = next((text for _, text in preamble.settings(ZONE_NAME) if unclear_zone(text)), "")
    if not zones and not options.remembered and (unclear := unclear_zone(f"{about} {in_cells} {above}")):
        raise InputError(
            f"{page.source}: the times are in {unclear}, which names no one zone that is known. "
            "Give --timezone, such as America/Chicago or +05:30."
        )
    return replace(time, zones=zones, orders=orders)


def counted_from_start(time: TimeColumn, stamps: Stamps, preamble: Preamble, options: ReadOptions) -> TimeColumn:
    """Seconds, rows at a stated interval, or times of day, as dates, if the preamble says when they began."""
    day, clock = _start(preamble, options)
    wall = stamps.wall[np.isfinite(stamps.wall)]
    if day is None or not len(wall):
        return time
    if time.kind == "time of day":
        return replace(time, since=f"{day} {clock}" if clock and wall[0] == 0 else day)
    about = f"{time.name} {preamble.notes.get(time.name, '')}"
    seconds = seconds_in_unit(about) or float(is_time_name(time.name) or is_x_name(time.name))
    seconds = _interval(preamble) if time.kind == "rows" else seconds
    steps = np.abs(np.diff(wall)) * seconds
    if not clock or not seconds or (steps.any() and np.median(steps[steps > 0]) < _FINEST_STEP):
        return time
    return replace(time, since=f"{day} {clock}", seconds=seconds)


def _zones_above(preamble: Preamble) -> tuple[Zone, ...]:
    sentences = (match[1] for row in preamble.rows if row and (match := _ABOUT_TIMES.search(row[0])))
    settings = sorted(preamble.settings(ZONE_NAME), key=lambda setting: "offset" not in setting[0].lower())
    found = (*(zones_in_setting(*setting) for setting in settings), *map(stated_zones, sentences))
    return next(filter(None, found), ())


def _start(preamble: Preamble, options: ReadOptions) -> tuple[str | None, str | None]:
    """The date and the time of day. A date that could be either of two days is of no use."""
    texts = [text for pattern in (_START_NAME, _DATE_NAME) for _, text in preamble.settings(pattern)]
    if not texts:
        return None, None
    dates = read_dates(pl.Series(texts), zone_given=True)
    for index in np.flatnonzero(np.isfinite(dates.wall))[:1]:
        own = dates.take(np.array([index]))
        orders = possible_orders("", [(own, np.ones(1, dtype=np.int64))])
        if (
            len({own.in_order(order)[0] for order in orders if order != "ymd" or "." not in texts[index][:3]}) > 1
            and options.date_order not in ORDERS
        ):
            break
        if parts := re.fullmatch(r"(.*?\d)[-T_, ]+(\d\d?:.*)", texts[index]):
            return parts[1], parts[2]
        clocks = np.flatnonzero(np.isfinite(read_times_of_day(pl.Series(texts), zone_given=True).wall))
        return texts[index], next((texts[found] for found in clocks if ":" in texts[found]), None)
    return None, None


def _interval(preamble: Preamble) -> float:
    for name, text in preamble.settings(_INTERVAL_NAME):
        if match := re.fullmatch(r"(\d+[.,]?\d*(?:e[-+]?\d\d?)?) ?([^\W\d]*)", text.lower()):
            return float(match[1].replace(",", ".")) * (seconds_in_unit(f"{name} {match[2]}") or float(not match[2]))
    return 0.0
