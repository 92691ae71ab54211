"""Local time to UTC, across daylight-saving changes."""

import difflib
import re
import zoneinfo
from dataclasses import dataclass

import numpy as np
import polars as pl

from foreshock_agent.errors import InputError
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.history.cells.stamps import DAY

_FIXED_OFFSET = re.compile(r"(?:utc|gmt|z|)(?:([-+])(0?\d|1[0-4]):?([0-5]\d)?)?")


@dataclass(frozen=True)
class Zone:
    """A named zone, or else a fixed lead on UTC in seconds."""

    name: str | None = None
    offset: float = 0.0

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
    names = {name.lower(): name for name in zoneinfo.available_timezones() - {"localtime", "Factory"}}
    if key in names:
        return Zone(names[key])
    close = [name for name in sorted(names) if name.endswith("/" + key)] or difflib.get_close_matches(key, names)
    remedy = f"Did you mean {names[close[0]]}?" if close else "Give a name such as Europe/Berlin, or +01:00."
    raise InputError(f"--timezone: {text!r} is not a time zone. {remedy}")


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
