"""Where each JSON format keeps its names, values, times and quality. A new format is one more preset."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from foreshock_agent.inputs.settings import InputSettings

Paths = tuple[str, ...]  # alternatives: the first that a payload has is used
Record = dict[str, Any]


def as_text(value: Any) -> str:
    """A JSON value as it would be typed in the settings."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def find(record: Record, paths: Paths) -> Any:
    """The value at the first of these paths that has one, else None."""
    for path in paths:
        found = record.get(path)
        if found is None and "." in path:
            head, _, rest = path.partition(".")
            inner = record.get(head)
            found = find(inner, (rest,)) if isinstance(inner, dict) else None
        if found is not None:
            return found
    return None


def _one_of(*words: str) -> Callable[[Any], bool]:
    good = {word.lower() for word in words}
    return lambda quality: str(quality).lower() in good


_is_usual_good = _one_of("true", "good", "ok", "192")


def _is_good_status(status: Any) -> bool:
    """An OPC UA status is good when its top two bits are clear. An object leaves a good code out."""
    if isinstance(status, dict):
        status = find(status, ("Code", "Symbol")) or 0
    return status >> 30 == 0 if isinstance(status, int) else str(status).startswith("Good")


@dataclass(frozen=True)
class Layout:
    records: Paths = ()  # a list of records; without one, the payload is the record
    name: Paths = ()  # set where a record is one tag's reading
    fields: Paths = ()  # else the object of tag: value pairs; without one, the record itself
    value: Paths = ("value",)
    time: Paths = ("time",)
    quality: Paths = ()
    is_good: Callable[[Any], bool] = _is_usual_good


PRESETS = {
    "json": Layout(),
    "value": Layout(value=("value", "val", "v"), time=("time", "timestamp", "ts", "t"), quality=("quality", "q")),
    "kepware": Layout(records=("values",), name=("id",), value=("v",), time=("t", "timestamp"), quality=("q",)),
    "siemens": Layout(
        records=("records", "vals"),
        name=("id",),
        value=("val",),
        time=("ts",),
        quality=("qc",),
        is_good=_one_of("2", "3"),
    ),
    "telegraf": Layout(records=("metrics",), fields=("fields",), time=("timestamp",)),
    "opcua": Layout(
        records=("Messages",),
        fields=("Payload",),
        value=("Value.Body", "Value", "Body"),
        time=("SourceTimestamp", "Timestamp", "ServerTimestamp"),
        quality=("StatusCode", "Status"),
        is_good=_is_good_status,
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
    if settings.layout.good:
        changes["is_good"] = _one_of(*settings.layout.good)
    return replace(layout, **changes)
