"""A kernel that reads a data message of plain numbers straight from its bytes.

The protobuf runtime takes ten times as long to hand a metric to Python as the agent takes to score it. Whatever is
not plain is left to that runtime and `codec`, which are this kernel's slow twin: a template, properties, a null, a
historical value, text that is wanted, an unknown alias or field, or bytes that do not parse.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from numpy.typing import NDArray

from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.jit import kernel, specialised

Bytes = NDArray[np.uint8]

NOT_PLAIN = -1
# The `datatype` of a metric that nobody wants, and of a wanted one that has not been heard of.
UNWANTED, UNHEARD = -1, -2
# Those of a device's metrics that matter. Sorted by name, which is `text[name_start:name_end]`.
METRIC = np.dtype([("name_start", "i8"), ("name_end", "i8"), ("datatype", "i8")])
ALIAS = np.dtype([("alias", "i8"), ("metric", "i8")])  # sorted by alias
READING = np.dtype([("metric", "i8"), ("time", "f8"), ("value", "f8")])

# A field's key is its number, as in `wire`, times 8, plus its wire type.
_VARINT, _FIXED_64, _SIZED, _FIXED_32 = 0, 1, 2, 5
_PAYLOAD_TIMESTAMP = 1 << 3 | _VARINT
_PAYLOAD_METRIC = 2 << 3 | _SIZED
_PAYLOAD_SEQ = 3 << 3 | _VARINT
_NAME = 1 << 3 | _SIZED
_ALIAS = 2 << 3 | _VARINT
_TIMESTAMP = 3 << 3 | _VARINT
_DATATYPE = 4 << 3 | _VARINT
_IS_HISTORICAL = 5 << 3 | _VARINT
_IS_TRANSIENT = 6 << 3 | _VARINT
_IS_NULL = 7 << 3 | _VARINT
_INT_VALUE = 10 << 3 | _VARINT
_LONG_VALUE = 11 << 3 | _VARINT
_FLOAT_VALUE = 12 << 3 | _FIXED_32
_DOUBLE_VALUE = 13 << 3 | _FIXED_64
_BOOLEAN_VALUE = 14 << 3 | _VARINT
_STRING_VALUE = 15 << 3 | _SIZED
_BROKEN = -1  # in place of a key
_VALUE_KEYS = (_INT_VALUE, _LONG_VALUE, _FLOAT_VALUE, _DOUBLE_VALUE, _BOOLEAN_VALUE, _STRING_VALUE)

_INT8, _INT64 = 1, 4  # the first and last of the signed datatypes
_EXACT_INTEGERS = 2**53
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly
_LEAST_FLOAT, _GREATEST_FLOAT = 1e-13, 1e15  # between these, those powers reach a float's nine digits


def make_tables(datatypes: Mapping[str, int], aliases: Mapping[int, str]) -> tuple[list[str], Bytes, Records, Records]:
    """The names in the kernel's order, and its arguments `text`, `metrics` and `aliases`."""
    names = sorted(datatypes, key=str.encode)
    metrics = np.zeros(len(names), METRIC)
    lengths = [len(name.encode()) for name in names]
    metrics["name_end"] = np.cumsum(lengths)
    metrics["name_start"] = metrics["name_end"] - lengths
    metrics["datatype"] = [datatypes[name] for name in names]
    numbers = {name: number for number, name in enumerate(names)}
    pairs = sorted((alias, numbers[name]) for alias, name in aliases.items() if name and alias < 2**63)
    return names, np.frombuffer("".join(names).encode(), np.uint8), metrics, np.array(pairs, ALIAS)


@cache
def compiled_scan() -> tuple[Callable[..., tuple[int, int]], Callable[..., tuple[int, float]]]:
    """`scan_payload` and `fill_row`, for bytes that are read-only and arrays that are contiguous."""
    data = np.frombuffer(b"", np.uint8)
    readings = np.zeros(1, READING)
    numbers = np.zeros(1, np.int64)
    return (
        specialised(scan_payload, data, 0.0, data, np.zeros(1, METRIC), np.zeros(1, ALIAS), readings),
        specialised(fill_row, readings, 0, numbers, np.zeros(1), numbers),
    )


@kernel
def scan_payload(
    data: Bytes, now: float, text: Bytes, metrics: Records, aliases: Records, readings: Records
) -> tuple[int, int]:
    """Write the wanted metrics into `readings`. Gives their count or NOT_PLAIN, and the sequence number or -1."""
    count = 0
    seq = -1
    sent = 0
    at = 0
    while at < data.size:
        key, content, at = _read_field(data, at, data.size)
        if key == _PAYLOAD_TIMESTAMP and 0 <= content < _EXACT_INTEGERS:
            sent = content
        elif key == _PAYLOAD_SEQ:
            seq = content & 255
        elif key == _PAYLOAD_METRIC and count < readings.size:
            found = _read_metric(data, content, at, text, metrics, aliases, readings, count)
            if found == NOT_PLAIN:
                return NOT_PLAIN, -1
            count += found
        else:
            return NOT_PLAIN, -1
    for each in range(count):
        if readings[each]["time"] == 0:
            readings[each]["time"] = sent / 1000 if sent else now
    return count, seq


@kernel
def fill_row(readings: Records, count: int, column_of: Ints, row: Floats, columns: Ints) -> tuple[int, float]:
    """Put the readings that have a column into `row`, and list those `columns`.

    Gives their number, and their time if they share one, or else NaN.
    """
    for column in range(row.size):
        row[column] = math.nan
    listed = 0
    time = math.nan
    for each in range(count):
        reading = readings[each]
        column = column_of[reading["metric"]]
        if column >= 0:
            time = reading["time"] if listed == 0 or reading["time"] == time else math.nan
            row[column] = reading["value"]
            columns[listed] = column
            listed += 1
    return listed, time


@kernel
def _read_metric(
    data: Bytes, at: int, end: int, text: Bytes, metrics: Records, aliases: Records, readings: Records, place: int
) -> int:
    """Gives 1 if the metric is wanted and now at `readings[place]`, 0 if it is not wanted, or NOT_PLAIN."""
    name_start = name_end = stamp = own_datatype = value_key = value_content = 0
    alias = -1
    while at < end:
        key, content, at = _read_field(data, at, end)
        if key == _NAME:
            name_start = content
            name_end = at
        elif key == _ALIAS:
            alias = content
        elif key == _TIMESTAMP and 0 <= content < _EXACT_INTEGERS:
            stamp = content
        elif key == _DATATYPE:
            own_datatype = content & 0xFFFFFFFF
        elif key in _VALUE_KEYS:
            value_key = key
            value_content = content
        elif key not in (_IS_HISTORICAL, _IS_TRANSIENT, _IS_NULL) or content != 0:
            return NOT_PLAIN

    if name_end > name_start:
        metric = _find_name(data[name_start:name_end], text, metrics)
    else:
        metric = _find_alias(alias, aliases)
        if metric < 0:
            return NOT_PLAIN
    if metric < 0 or metrics[metric]["datatype"] == UNWANTED:
        return 0
    datatype = metrics[metric]["datatype"]
    value = _number(value_key, value_content, datatype if datatype else own_datatype)
    if datatype == UNHEARD or math.isnan(value):
        return NOT_PLAIN
    readings[place]["metric"] = metric
    readings[place]["time"] = stamp / 1000
    readings[place]["value"] = value
    return 1


@kernel
def _read_field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """A field's key, its content, and where the next begins. The content of a sized field is where its bytes begin."""
    key = np.int64(data[at])
    wire_type = key & 7
    at += 1
    content = np.int64(0)
    if wire_type in (_FIXED_32, _FIXED_64):
        size = 4 if wire_type == _FIXED_32 else 8
        if at + size > end:
            return _BROKEN, 0, end
        for byte in range(size):
            content |= np.int64(data[at + byte]) << 8 * byte
        return int(key), int(content), at + size
    # Seven bits to a byte, lowest first. The eighth says that more follow.
    for shift in range(0, 28 if wire_type == _SIZED else 64, 7):
        if at == end:
            break
        part = np.int64(data[at])
        at += 1
        content |= (part & 127) << shift
        if part < 128:
            if wire_type != _SIZED:
                return int(key), int(content), at
            if at + content <= end:
                return int(key), at, at + int(content)
            break
    return _BROKEN, 0, end


@kernel
def _find_alias(alias: int, aliases: Records) -> int:
    low = 0
    high = aliases.size
    while low < high:
        middle = (low + high) // 2
        if aliases[middle]["alias"] == alias:
            return int(aliases[middle]["metric"])
        if aliases[middle]["alias"] < alias:
            low = middle + 1
        else:
            high = middle
    return -1


@kernel
def _find_name(name: Bytes, text: Bytes, metrics: Records) -> int:
    low = 0
    high = metrics.size
    while low < high:
        middle = (low + high) // 2
        order = _compare(text[metrics[middle]["name_start"] : metrics[middle]["name_end"]], name)
        if order == 0:
            return middle
        if order < 0:
            low = middle + 1
        else:
            high = middle
    return -1


@kernel
def _compare(left: Bytes, right: Bytes) -> int:
    for at in range(min(left.size, right.size)):
        if left[at] != right[at]:
            return -1 if left[at] < right[at] else 1
    return left.size - right.size


@kernel
def _number(key: int, content: int, datatype: int) -> float:
    """As `codec.value_of`, with infinity for a value that is not finite. NaN leaves the value to that function."""
    if key == _BOOLEAN_VALUE:
        return 1.0 if content else 0.0
    if key in (_INT_VALUE, _LONG_VALUE):
        raw = content & 0xFFFFFFFF if key == _INT_VALUE else content
        if _INT8 <= datatype <= _INT64:  # only the declared width counts
            unused_bits = 64 - (8 << datatype - _INT8)
            return float(np.int64(raw) << unused_bits >> unused_bits)
        return float(raw) if raw >= 0 and (datatype or raw < 128) else math.nan
    if key == _DOUBLE_VALUE:
        value = float(np.int64(content).view(np.float64))
        return value if math.isfinite(value) else math.inf
    if key == _FLOAT_VALUE:
        single = np.uint32(content).view(np.float32)
        return shortest_decimal(single) if math.isfinite(single) else math.inf
    return math.nan


@kernel
def shortest_decimal(single: np.float32) -> float:
    """The number of fewest digits that rounds to this 32-bit float: 0.37, and not 0.3700000047. NaN if out of reach.

    Six digits always survive 32 bits, so a number of fewer is found with them, and nine always suffice.
    """
    value = np.float64(single)
    if value == 0:
        return float(value)
    if not _LEAST_FLOAT < abs(value) < _GREATEST_FLOAT:
        return math.nan
    leading_place = math.floor(math.log10(abs(value)))
    for digits in range(6, 10):
        decimals = digits - 1 - leading_place
        scale = _POWERS_OF_TEN[abs(decimals)]
        scaled = value * scale if decimals >= 0 else value / scale
        nearest = np.rint(scaled)
        # At a power of two more numbers round to it from above than from below, so the second nearest may fit.
        for whole in (nearest, nearest + math.copysign(1.0, scaled - nearest)):
            candidate = whole / scale if decimals >= 0 else whole * scale
            if np.float32(candidate) == single:
                return float(candidate)
    return math.nan
