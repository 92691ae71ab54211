"""Sparkplug B topics and metrics, to and from Python values."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from foreshock_agent.basics.quality import opc_quality
from foreshock_agent.sparkplug.wire import new_payload

INT64, DOUBLE, BOOLEAN, STRING, DATETIME, TEMPLATE = 4, 10, 11, 12, 13, 19
NAMESPACE = "spBv1.0"
BD_SEQ = "bdSeq"
REBIRTH = "Node Control/Rebirth"

Value = bool | int | float | str | None

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, INT64: 64}
_FIELDS = {
    INT64: "long_value",
    DOUBLE: "double_value",
    BOOLEAN: "boolean_value",
    STRING: "string_value",
    DATETIME: "long_value",
}


class Topic(NamedTuple):
    """spBv1.0/GROUP/KIND/NODE, with /DEVICE after it for a device."""

    group: str
    kind: str
    node: str
    device: str = ""

    def __str__(self) -> str:
        return "/".join(level for level in (NAMESPACE, *self) if level)


def parse_topic(topic: str) -> Topic | None:
    namespace, *levels = topic.split("/")
    return Topic(*levels) if namespace == NAMESPACE and len(levels) in (3, 4) and all(levels) else None


class Metric(NamedTuple):
    name: str
    datatype: int
    value: Value


def encode(now: float, metrics: Iterable[Metric], seq: int | None = None, *, typed: bool = True) -> bytes:
    """A payload stamped `now`. Data messages leave the datatypes out, as the birth has given them."""
    payload = new_payload()
    payload.timestamp = round(now * 1000)
    if seq is not None:
        payload.seq = seq
    for name, datatype, value in metrics:
        metric = payload.metrics.add(name=name.encode(), timestamp=payload.timestamp)
        if typed:
            metric.datatype = datatype
        if value is None:
            metric.is_null = True
        else:
            setattr(metric, _FIELDS[datatype], value.encode() if isinstance(value, str) else value)
    return bytes(payload.SerializeToString())


def name_of(metric: Any) -> str:
    return str(metric.name, errors="replace")


def members(name: str, metric: Any, whole_if_unusable: bool = False) -> Iterator[tuple[str, Any]]:
    """The metric itself or, for an instance of a template, its members as `instance/member`."""
    if not metric.HasField("template_value") or (whole_if_unusable and not is_usable(metric)):
        yield name, metric
    elif not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from members(f"{name}/{name_of(member)}", member, whole_if_unusable)


def value_of(metric: Any, datatype: int) -> Value:
    """None for a null, a bad quality, a value that is no scalar, or an integer of unknown type."""
    field = metric.WhichOneof("value")
    if field in (None, "template_value") or not is_usable(metric):
        return None
    value: Value = getattr(metric, field)
    if field == "float_value":
        return float(str(np.float32(value)))  # 0.37 as a historian would export it, not 0.3700000047
    if field == "string_value":
        return str(metric.string_value, errors="replace")
    if field in ("int_value", "long_value"):
        return _integer(getattr(metric, field), datatype)
    return value


def find_value(payload: Any, name: str) -> Value:
    return next((value_of(m, m.datatype or INT64) for m in payload.metrics if name_of(m) == name), None)


def _integer(raw: int, datatype: int) -> int | None:
    if bits := _SIGNED_BITS.get(datatype):
        # Senders disagree on extending the sign, so only the declared width counts.
        half = 1 << bits - 1
        return (raw + half) % (2 * half) - half
    return raw if datatype or raw < 128 else None  # below 128, every type reads the same


def is_usable(metric: Any) -> bool:
    """Neither null nor of bad quality."""
    code = quality_of(metric)
    return not metric.is_null and (code is None or bool(opc_quality(code)))


def quality_of(metric: Any) -> int | None:
    if metric.HasField("properties"):
        for key, item in zip(metric.properties.keys, metric.properties.values, strict=False):
            if key.lower() == b"quality" and (field := item.WhichOneof("value")):
                return int(getattr(item, field))
    return None
