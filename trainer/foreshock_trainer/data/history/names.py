"""Column names: matching what a user typed, and the words that exports use for each role."""

import difflib
import functools
import re
from collections.abc import Iterable, Sequence

from foreshock_agent.basics.csv_file import name_key as name_key
from foreshock_agent.basics.csv_file import plain_cell as plain_cell
from foreshock_agent.basics.csv_file import safe_cell as safe_cell


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_WORDS = vocabulary(
    "time timestamp datetime date ts t stamp epoch unixtime utc zeit zeitstempel datum uhrzeit fecha hora "
    "yyyymmdd yyyymmddhh yyyymmddhhmm heure horodatage tijd tid aika czas время дата 时间 日期 時刻 日時 시간"
)
TIME_NAME_FILLERS = vocabulary("s ms us ns sec unix in local no nr number id and gmt")
START_WORDS = vocabulary("start started starttime begin beginn from von failed down début debut inicio anfang")
END_WORDS = vocabulary(
    "end ended endtime ende to until bis finish finished stop stopped restart restarted resumed restored repaired "
    "up fin recovery recovered cleared resolved"
)
# Dates that say what became of a record, and not of the machine.
PAPERWORK_WORDS = vocabulary(
    "received created updated modified inserted stored exported reported entered logged approved closed due printed"
)
COUNTER_WORDS = vocabulary("cycle cycles step timestep sample index idx row tick elapsed seconds")
UNIT_WORDS = vocabulary("unit machine asset engine equipment device line run id")
# A setting that says whose values a lone column holds.
ENTITY_NAME = r"history|tag|tagname|point|pointname|sensor|sensorname|signal|variable|parameter|entity|entityid"

_VALUE_NAMES = vocabulary(
    "value val varvalue tagvalue reading vvalue sensorvalue objectvalue presentvalue wert messwert valeur valor valore"
)
# A database keeps a column of values for each type, such as 'floatvalue' and 'Value_Text'.
_TYPE = "text|string|str|number|numeric|num|float|double|real|int|integer|long|bool|boolean|digital|discrete|analog"
_TYPED_VALUE = re.compile(f"({_TYPE})(value|val)|(value|val)(as)?({_TYPE})")
_TIME_UNITS = {
    1e-9: "ns nanoseconds",
    1e-6: "us μs microseconds",
    1e-3: "ms msec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
_SECONDS_IN = {word: seconds for seconds, words in _TIME_UNITS.items() for word in words.split()}

_WORD = re.compile(r"[^\W\d_]+|\d+")
_REPEAT_MARK = re.compile(r" \(\d+\)$")
_UNNAMED = re.compile(r"column \d+|Unnamed: \d+")


def words_of(name: str) -> list[str]:
    """'TimeStamp_UTC' gives time, stamp and utc."""
    return _WORD.findall(name_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


@functools.lru_cache(1 << 14)
def squeezed(name: str) -> str:
    """'Tag Name' and 'tag_name (2)' both give 'tagname'."""
    return "".join(words_of(without_repeat_mark(name)))


def is_time_name(name: str) -> bool:
    return not TIME_WORDS.isdisjoint(words_of(name))


def is_only_time_name(name: str) -> bool:
    """'Local time (ms)' is, and 'Time of peak' is not."""
    words = {word for word in words_of(re.sub(r"[(\[].*", "", name)) if not word.isdigit()} - TIME_NAME_FILLERS
    return bool(words) and words <= TIME_WORDS


def seconds_in_unit(name: str) -> float | None:
    """The length of the last unit of time that a name mentions."""
    return next((_SECONDS_IN[word] for word in reversed(words_of(name)) if word in _SECONDS_IN), None)


def is_value_name(name: str) -> bool:
    """'Value (°C)' says nothing of what was measured."""
    bare = squeezed(re.sub(r"[(\[].*", "", name))
    return bare in _VALUE_NAMES or _TYPED_VALUE.fullmatch(bare) is not None


def is_x_name(name: str) -> bool:
    """An instrument's name for the time along its trace."""
    return squeezed(name) in ("xvalue", "xaxis")


def is_unit_name(name: str) -> bool:
    return bool(set(words_of(name)) & UNIT_WORDS) and not is_time_name(name)


def distinct_names(cells: Iterable[str]) -> list[str]:
    """A header with no blank or repeated name: those become 'column 3' and 'Flow (2)'."""
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        name = stem = plain_cell(re.sub(r"\s*[\r\n]+\s*", " ", cell)) or f"column {position}"
        repeat = 1
        while name in names:
            repeat += 1
            name = f"{stem} ({repeat})"
        names[name] = None
    return list(names)


def without_repeat_mark(name: str) -> str:
    return _REPEAT_MARK.sub("", name)


def is_unnamed(name: str) -> bool:
    return _UNNAMED.fullmatch(name) is not None


def find_name(wanted: str | None, names: Sequence[str]) -> str | None:
    """The one of `names` that `wanted` means, whatever its letter case and spacing."""
    if wanted is None or wanted in names:
        return wanted
    key = name_key(wanted)
    return next((name for name in names if name_key(name) == key), None)


def listed(names: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def no_such_column(source: str, flag: str, wanted: str, names: Sequence[str]) -> str:
    return f"{source}: there is no column {wanted!r} for {flag}. {what_was_meant(wanted, names)}"


def what_was_meant(wanted: str, names: Sequence[str]) -> str:
    by_key = {name_key(name): name for name in names}
    close = difflib.get_close_matches(name_key(wanted), by_key, n=1)
    return f"Did you mean {by_key[close[0]]!r}?" if close else f"The columns are {listed(names, 12)}."
