"""Where each JSON format keeps its names, values, times and quality. A new format is one more preset."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from foreshock_agent.basics.quality import Verdict, opc_quality, opc_ua_status, siemens_quality
from foreshock_agent.inputs.settings import InputSettings

Paths = tuple[str, ...]  # alternatives: the first that a payload has is used
Record = dict[str, Any]

# The usual names of keys, once normalised. Where a payload has several, the earlier pattern wins.
TIME_NAMES = (
    "(source|src|sample|device|event|measurement)(timestamp|time|ts)",
    "(utc|unix|epoch|iso)?(timestamp|time|datetime|ts)(utc|unix|epoch|iso)?(s|sec|ms|millis|us|ns|(milli)?seconds)?",
    "(unix|epoch)(s|ms|millis)?|utc|tstamp|stamp|date|dt|t|zeit(stempel)?"
    "|(measured|recorded|sampled|observed|collected|captured)(at|on|time)|(phenomenon|acquisition|reading)time",
    "(server|gateway|local)(timestamp|time|ts)|(timestamp|time|ts)local",
    "(sent|published|received)(at|on|time)|origin",
)
TRANSIT_TIME_NAMES = TIME_NAMES[-1:]
QUALITY_NAMES = ("(opc|data|tag|result)?quality(code|name|text)?|qual|qlty", "statuscode", "qc|q", "status")
# Beside one value, these say whether it could be read. Among several they may well be about the machine.
READING_QUALITY_NAMES = (*QUALITY_NAMES, "(is)?(good|valid)|success", "error")
VALUE_NAMES = ("value", "val", "v", "(double|float|int|integer|long|number|numeric|bool|boolean)value")
ABOUT_NAMES = ("meta(data)?|headers?|properties",)  # objects that may hold their parent's time and quality
_QUALITY_SUFFIX = re.compile(r"(.+?)[ _.:/-]?(quality|statuscode)", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[\W_]")
_LONGEST_NAME = 32  # characters, with punctuation
_KEY_SETS = 1024  # a site's gateways have few layouts


def as_text(value: Any) -> str:
    """A JSON value as it would be typed in the settings."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def normalised(key: str) -> str:
    return _PUNCTUATION.sub("", key).casefold()


def usual_keys(keys: Iterable[str], names: tuple[str, ...]) -> Paths:
    """The keys that have one of these names, however spelt, best first."""
    keys = tuple(keys)
    is_small = len("".join(keys)) < _KEY_SETS * 2  # so that the cache is bounded in bytes too
    return _usual_keys(keys, names) if is_small else _usual_keys.__wrapped__(keys, names)


@lru_cache(_KEY_SETS)
def _usual_keys(keys: Paths, names: tuple[str, ...]) -> Paths:
    # No usual name ends in a digit, so the places of a long array cost next to nothing here.
    plain = {key: normalised(key) for key in keys if len(key) < _LONGEST_NAME and not key[-1:].isdigit()}
    found: list[str] = []
    for pattern in map(re.compile, names):
        found += [key for key, name in plain.items() if pattern.fullmatch(name)]
    return tuple(found)


def quality_keys_by_tag(keys: Collection[str]) -> dict[str, str]:
    """Such as `flow_quality` beside `flow`."""
    if "quality" not in (text := "".join(keys).lower()) and "statuscode" not in text:
        return {}
    keys = dict.fromkeys(keys)
    matches = (_QUALITY_SUFFIX.fullmatch(key) for key in keys if key[-4:].lower() in ("lity", "code"))
    return {match[1]: match[0] for match in matches if match and match[1] in keys}


def find(record: Record, paths: Paths) -> Any:
    return locate(record, paths)[1]


def locate(record: Record, paths: Paths) -> tuple[str, Any]:
    """The first of these paths that has a value, and the value; else None for it. A number leads into an array."""
    for path in paths:
        found = record.get(path)
        if found is None and "." in path:
            head, _, rest = path.partition(".")
            inner = record.get(head)
            found = find(as_record(inner), (rest,)) if isinstance(inner, dict | list) else None
        if found is not None:
            return path, found
    return "", None


def as_record(node: Record | list[Any]) -> Record:
    return node if isinstance(node, dict) else {str(index): item for index, item in enumerate(node)}


@dataclass(frozen=True)
class Layout:
    records: Paths = ()  # a list of records; without one, the payload is the record
    name: Paths = ()  # set where a record is one tag's reading
    fields: Paths = ()  # else the object of tag: value pairs; without one, the record itself
    value: Paths = ("value",)
    time: Paths = ("time",)
    quality: Paths = ()
    judge: Callable[[Any], Verdict] = opc_quality  # of the value at `quality`, which must be positively good
    stated: frozenset[str] = frozenset()  # what the user has set, so that no usual name stands in for it


PRESETS = {
    "json": Layout(),
    "value": Layout(value=("value", "val", "v"), time=("time", "timestamp", "ts", "t"), quality=("quality", "q")),
    "kepware": Layout(records=("values",), name=("id",), value=("v",), time=("t", "timestamp"), quality=("q",)),
    "siemens": Layout(
        records=("records", "vals"), name=("id",), value=("val",), time=("ts",), quality=("qc",), judge=siemens_quality
    ),
    "telegraf": Layout(records=("metrics",), fields=("fields",), time=("timestamp",)),
    "senml": Layout(name=("n",), value=("v",), time=("t",)),
    "opcua": Layout(
        records=("Messages",),
        fields=("Payload",),
        value=("Value", "Body"),
        time=("SourceTimestamp", "Timestamp", "ServerTimestamp"),
        quality=("StatusCode", "Status"),
        judge=opc_ua_status,
    ),
}


def layout_for(settings: InputSettings, time_column: str | None) -> Layout:
    """The format's preset, with the user's changes."""
    layout = PRESETS[settings.format]
    if time_column and settings.format in ("json", "value"):
        layout = replace(layout, time=tuple(dict.fromkeys((time_column, *layout.time))))
    changes: dict[str, Any] = {
        key: (path,)
        for key in ("records", "name", "fields", "value", "time", "quality")
        if (path := getattr(settings.layout, key))
    }
    stated = frozenset(changes)
    if settings.layout.good:
        good = {word.lower() for word in settings.layout.good}
        changes["judge"], stated = (lambda quality: str(quality).lower() in good), stated | {"good"}
    return replace(layout, stated=stated, **changes)
