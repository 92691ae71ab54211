"""The samples in a payload: a JSON array, base64, or raw little-endian numbers."""

import math
from base64 import b64decode
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from foreshock_agent.inputs.layouts import TIME_NAMES, find, usual_keys
from foreshock_agent.inputs.parsing import parse_json, to_number, to_time
from foreshock_agent.inputs.reader import PayloadError
from foreshock_agent.inputs.waveform_settings import MAX_RPM, MAX_SAMPLE_RATE, WaveformSettings
from foreshock_kernels.vibration.levels import Singles

MAX_BYTES = 16 * 2**20  # four million raw samples of 32 bits, or a million in JSON
LEAST_TEXT = 100  # characters, for a text to be taken for base64

_ENCODINGS = {"int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}
_RATE_NAMES = ("sampl(e|ing)(rate|frequency|freq)(hz)?", "fs|rate(hz)?")
_SAMPLE_NAMES = ("samples|waveform|wave", "values|data")
_COUNT_NAMES = ("count|length|samplecount|n(um)?samples",)
_TEXT = bytes(range(32, 127)) + b"\t\r\n\xef\xbb\xbf"  # the last three are a byte-order mark
_SNIFFED_BYTES = 64
_PIECE_BYTES = 2**16  # under a millisecond of parsing
_SPLIT_DEPTH = 4  # of the objects in which a long array is looked for
_ARRAYS = (list, np.ndarray, str, bytes)  # what may hold samples


class Waveform(NamedTuple):
    samples: Singles  # in g
    sample_rate: float
    rpm: float | None


def open_payload(payload: bytes) -> Mapping[str, Any]:
    """Its fields. A payload that is only samples has them under `samples`. Raises PayloadError."""
    if len(payload) > MAX_BYTES:
        raise PayloadError(f"larger than the limit of {MAX_BYTES:,} bytes. Send shorter waveforms, or raw samples")
    start = payload[:_SNIFFED_BYTES].lstrip(b" \t\r\n\xef\xbb\xbf")
    is_text = not start.translate(None, _TEXT)
    if start[:1] in (b"{", b"[", b'"'):
        try:
            document = _parsed(payload.strip())
        except PayloadError as error:
            if is_text:  # else these are raw samples that begin with a bracket by chance
                raise PayloadError(f"truncated, or {error}. Check the gateway") from None
        else:
            return document if isinstance(document, dict) else {"samples": document}
    return {"samples": payload.decode("ascii") if is_text and payload.isascii() else payload}


def _parsed(text: bytes, depth: int = 0) -> Any:
    """JSON. A parser keeps every other thread waiting until it returns, so a long array is read in pieces."""
    if len(text) <= _PIECE_BYTES:
        return parse_json(text)
    if text.startswith(b"[") and text.endswith(b"]") and text.find(b"[", 1) < 0 and b'"' not in text:
        return _numbers_in_pieces(text)
    if depth < _SPLIT_DEPTH:
        with suppress(ValueError, RecursionError):  # the slower parser takes more, or says what is wrong
            fields = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
            return {key: _parsed(bytes(value), depth + 1) for key, value in fields.items()}
    return parse_json(text)


def _numbers_in_pieces(text: bytes) -> Singles:
    pieces, start = [], 1
    while start < len(text):
        comma = text.find(b",", start + _PIECE_BYTES)
        end = comma if comma >= 0 else len(text) - 1
        pieces.append(_singles(parse_json(b"[" + text[start:end] + b"]")))
        start = end + 1
    return np.concatenate(pieces)


def time_of(fields: Mapping[str, Any], settings: WaveformSettings, now: float) -> float:
    zone = ZoneInfo(settings.timezone) if settings.timezone else None
    stamp = _usual(fields, TIME_NAMES)
    if isinstance(stamp, list | np.ndarray):  # a time for each sample
        stamp = None
    try:
        return to_time(stamp, "utc", zone, now)
    except PayloadError as error:
        raise PayloadError(f"unreadable: {error}. Check the gateway") from None


def waveform_in(fields: Mapping[str, Any], settings: WaveformSettings) -> Waveform:
    """What the payload says of its rate, scale, encoding and speed beats the settings. Raises PayloadError."""
    samples = _samples(_sample_field(fields, settings), _usual(fields, ("encoding|dtype",)), settings)
    count = _usual(fields, _COUNT_NAMES)
    if type(count) is int and len(samples) < count:
        raise PayloadError(f"truncated: it has {len(samples):,} of its {count:,} samples. Check the gateway")
    sample_rate = _number(fields, _RATE_NAMES, 1, MAX_SAMPLE_RATE) or settings.sample_rate
    if not sample_rate:
        raise PayloadError("of an unknown sampling rate. Set `sample_rate`, or send it in the payload")
    scale = _number(fields, ("gpercount",), 1e-30, 1e9) or settings.g_per_count or 1.0
    rpm = _number(fields, ("(shaft|speed)?rpm",), -MAX_RPM, MAX_RPM)
    with np.errstate(over="ignore", invalid="ignore"):
        return Waveform(samples * np.float32(scale), sample_rate, None if rpm is None else abs(rpm))


def _usual(fields: Mapping[str, Any], names: tuple[str, ...]) -> Any:
    return next((fields[key] for key in usual_keys(fields, names)), None)


def _number(fields: Mapping[str, Any], names: tuple[str, ...], least: float, most: float) -> float | None:
    for key in usual_keys(fields, names):
        if fields[key] is None:
            continue
        number = to_number(fields[key], is_label=False)
        if not least <= number <= most:
            raise PayloadError(f"unreadable: its `{key}` is {str(fields[key])[:40]!r}. Check the gateway")
        return number
    return None


def _sample_field(fields: Mapping[str, Any], settings: WaveformSettings) -> Any:
    if settings.field:
        found = find(dict(fields), (settings.field,))
        if found is None:
            raise PayloadError(f"missing: the payload has no `{settings.field}`. Check `field`")
        return found
    for key in (settings.name, *usual_keys(fields, _SAMPLE_NAMES)):
        if isinstance(fields.get(key), _ARRAYS):
            return fields[key]
    long_keys = [key for key, value in fields.items() if isinstance(value, _ARRAYS) and len(value) >= LEAST_TEXT]
    if len(long_keys) != 1:
        keys = ", ".join(repr(key[:40]) for key in (long_keys or list(fields))[:8])
        raise PayloadError(f"not found among the payload's fields, {keys}. Set `field` to the one with the samples")
    return fields[long_keys[0]]


def _samples(content: Any, stated_encoding: Any, settings: WaveformSettings) -> Singles:
    if isinstance(content, list | np.ndarray):
        return _singles(content)
    return _singles(np.frombuffer(*_raw(content, stated_encoding, settings)))


def _singles(numbers: Any) -> Singles:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.asarray(numbers, np.float32)
    except (ValueError, TypeError, OverflowError):
        samples = np.array(math.nan, np.float32)
    if samples.ndim != 1:
        raise PayloadError("not a plain list of numbers. Set `field` to one channel's samples")
    return samples


def _raw(content: Any, stated_encoding: Any, settings: WaveformSettings) -> tuple[bytes, np.dtype[Any]]:
    if not isinstance(content, str | bytes):
        raise PayloadError("neither a list of numbers nor base64. Check `field`")
    encoding = str(stated_encoding) if str(stated_encoding) in _ENCODINGS else settings.encoding
    if encoding is None:
        raise PayloadError(f"in an unknown encoding. Set `encoding` to one of {', '.join(_ENCODINGS)}")
    data = _from_base64(content) if isinstance(content, str) else content
    kind = np.dtype(_ENCODINGS[encoding])
    if len(data) % kind.itemsize:
        raise PayloadError(f"truncated: {len(data):,} bytes are no whole number of {encoding}. Check `encoding`")
    return data, kind


def _from_base64(text: str) -> bytes:
    """Either alphabet will do, with or without line breaks."""
    try:
        return b64decode("".join(text.split()).replace("-", "+").replace("_", "/"), validate=True)
    except ValueError:
        raise PayloadError("truncated, or not base64. Check the gateway") from None
