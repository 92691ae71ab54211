"""A row for each sample: tag, time and value."""

import functools
from collections.abc import Sequence

import numpy as np
import polars as pl

from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.cells.quality import good_code, has_quality_name, has_status_name
from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.files.sheet import Page
from foreshock_trainer.data.history.layouts.time_columns import TimeColumn, TimeReader
from foreshock_trainer.data.history.layouts.wide import Group, Quality
from foreshock_trainer.data.history.limits import MAX_COLUMNS
from foreshock_trainer.data.history.names import find_name, is_unit_name, is_value_name, squeezed
from foreshock_trainer.data.history.table import ReadOptions

# The likelier name comes first.
_TAG_NAMES = (
    "tagname tag tagpath varname field variable variablename series sensor sensorname signal metric metricname point "
    "pointname parameter channel item itemname name path tagid tagindex sensorid pointid itemid nodeid measurement "
    "topic key messstelle entityid entity statisticid"
)
_MEAN_NAMES = ("avg", "average", "mean", "avgvalue", "averagevalue", "meanvalue")  # beside a minimum and a maximum
_TIME = "\0time"  # no column has this name
INFLUX_COLUMNS = ("result", "table", "_start", "_stop", "_value")
_MOST_COLUMNS = 20  # more than any historian writes beside tag, time and value
_MOST_OTHER_NUMBERS = 3  # such as a row's id and the tag's range; more are the sensors of a wide table
_LEAST_REPEATED_SHARE = 0.05  # fewer are an overlap, or the hour that the clocks repeat
_TIME_RESTARTS_SHARE = 0.4  # of a tag column's changes; two tags that take turns give a half


def long_group(
    page: Page, time: TimeColumn, reader: TimeReader, names: Sequence[str], claimed: set[str], options: ReadOptions
) -> Group | None:
    """None unless the table is long. `claimed` columns keep the role that the user gave them."""
    if len(names) > _MOST_COLUMNS:
        return None
    cells = page.cells
    times = functools.cache(lambda: reader.read(time, page).wall)
    free = [name for name in names if name not in claimed and cells[name].count()]
    marks = [name for name in free if has_quality_name(name) or has_status_name(name)]
    free = [name for name in free if name not in marks]
    numeric = [name for name in free if reader.numbers.read(cells[name]).count() > cells[name].count() / 2]
    named_values = [name for name in free if is_value_name(name) or (name == "state" and "entity_id" in free)]
    named_tags = [name for key in _TAG_NAMES.split() for name in free if squeezed(name) == key]
    worded = [name for name in free if name not in numeric + named_values and not is_unit_name(name)]
    tag = None
    for name in dict.fromkeys(named_tags + worded):
        # A wide table may well have a sensor called 'signal', or a column of product grades.
        is_plain_tag = name in named_tags and (name not in numeric or squeezed(name).endswith(("id", "index")))
        may_take_turns = bool(named_values) and name not in numeric
        if is_plain_tag or _tells_rows_apart(cells[name], times(), may_take_turns):
            tag = name
            break
    if tag is None:
        return None
    if tag in named_tags and not named_values and not any(map(options.keeps, numeric)):
        named_values = [name for name in numeric if squeezed(name) in _MEAN_NAMES][:1]
    values = named_values or [name for name in numeric if name != tag]
    if (not named_values and len(values) != 1) or len(numeric) - len(values) > _MOST_OTHER_NUMBERS:
        return None
    if options.keeps(values[0]) and cells[tag].n_unique() == 1:
        return None  # one tag, which a bundle knows by the name of its column
    # Where a row has both a number and a text, the number counts.
    values = sorted(values, key=lambda name: name not in numeric)
    tags = [tag]
    if "_field" in free:
        timed = cells.filter(np.isfinite(times()))
        tags = _influx_series_key(timed, [name for name in free if name not in INFLUX_COLUMNS])
    elif not any(map(options.keeps, as_text(cells[tag]).unique().head(MAX_COLUMNS))):
        unit = find_name(options.unit, cells.columns)
        key = [unit, tag] if unit else [tag]
        others = [name for name in free if name not in (tag, *numeric, *values)]
        tags = [*_owner(cells.with_columns(pl.Series(_TIME, times())), key, others), tag]
    quality = [Quality(name, good_code([cells[name]])) for name in _deciding(marks)]
    own_columns = {name: name for name in names if name in claimed}
    return Group(time, own_columns, tuple(tags), tuple(values), dict.fromkeys(values, quality))


def _tells_rows_apart(cells: pl.Series, times: Floats, may_take_turns: bool) -> bool:
    """Tags recur, and where the tag changes the time stands still or starts again."""
    text = as_text(cells)
    if (text == "").sum() > len(text) / 10 or not 1 < text.n_unique() <= len(text) / 2:
        return False
    changes = (text[1:] != text[:-1]).to_numpy()
    directions = np.sign(np.nan_to_num(np.diff(times)))
    against_the_flow = (directions * np.sign(directions.sum()) <= 0)[changes]
    return bool(against_the_flow.mean() > _TIME_RESTARTS_SHARE or (may_take_turns and changes.mean() > 0.5))


def _owner(cells: pl.DataFrame, key: list[str], others: list[str]) -> list[str]:
    """Where tags recur at one time, the column that says whose each is: the device's, say."""
    cells = cells.filter(pl.col(_TIME).is_finite())

    def repeats(*names: str) -> int:
        return cells.height - cells.select(_TIME, *key, *names).n_unique()

    before = repeats() if others else 0
    if before <= _LEAST_REPEATED_SHARE * cells.height:
        return []
    return [name for name in others if cells[name].n_unique() < before and repeats(name) < before / 10][:1]


def _influx_series_key(cells: pl.DataFrame, names: list[str]) -> list[str]:
    """The field alone names a series, unless it occurs with several measurements or tags."""
    series = cells.select(names).unique()
    if series["_field"].is_unique().all():
        return ["_field"]
    return [name for name in reversed(names) if series[name].n_unique() > 1]


def _deciding(marks: list[str]) -> list[str]:
    """Where a quality column exists, a status column says something else."""
    return [name for name in marks if has_quality_name(name)] or marks
