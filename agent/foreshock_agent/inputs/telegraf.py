"""Telegraf's two outputs: JSON, and InfluxDB line protocol, whose lines are made into the same records."""

import re
from typing import Any

from foreshock_agent.inputs.documents import DocumentReader, Quality
from foreshock_agent.inputs.layouts import Record
from foreshock_agent.inputs.parsing import check_record_count
from foreshock_agent.inputs.reader import PayloadError

_WORD = r"(?:[^\\ ,=]|\\.)++"
_VALUE = r'"(?:[^\\"]|\\.)*+"|[^ ,"]++'
_FIELD = re.compile(f"({_WORD})=({_VALUE})")
_TAG = re.compile(f",({_WORD})=({_WORD})")
_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]|\\.)++)(?P<tags>(?:,{_WORD}={_WORD})*+) +"
    rf"(?P<fields>{_WORD}=(?:{_VALUE})(?:,{_WORD}=(?:{_VALUE}))*+)(?: +(?P<time>-?[0-9]++))?"
)
_ESCAPED = re.compile(r'\\([ ,="\\])')
_SWITCHES = {"t": True, "true": True, "f": False, "false": False}


class TelegrafReader(DocumentReader):
    def parse(self, payload: bytes, now: float) -> Any:
        text = payload.decode("utf-8-sig", errors="replace").strip(" \t\r\n\0")
        if text.startswith(("{", "[")) or not text:
            return super().parse(payload, now)
        check_record_count(text.count("\n") + 1, "lines")
        records = []
        for line in map(str.strip, text.split("\n")):
            if match := _LINE.fullmatch(line) if not line.startswith("#") else None:
                records.append(_record(match))
            elif line and not line.startswith("#"):
                self.problem = f"neither JSON nor line protocol: {line[:60]!r}"
        if not records and self.problem:
            raise PayloadError(self.problem)
        return records

    def envelope_quality(self, record: Record, fields: Record) -> Quality:
        tags = record.get("tags")
        own = super().envelope_quality(record, fields)
        return own or (self.guess_quality(tags, None) if isinstance(tags, dict) else None)


def _record(line: re.Match[str]) -> Record:
    return {
        "name": _unescape(line["name"]),
        "tags": {_unescape(key): _unescape(text) for key, text in _TAG.findall(line["tags"])},
        "fields": {_unescape(key): _value(text) for key, text in _FIELD.findall(line["fields"])},
        "timestamp": line["time"],
    }


def _value(text: str) -> Any:
    """Numbers stay text, which every reading may be."""
    if text.startswith('"'):
        return _unescape(text[1:-1])
    return _SWITCHES.get(text.lower(), text[:-1] if text.endswith(("i", "u")) else text)


def _unescape(text: str) -> str:
    return _ESCAPED.sub(r"\1", text) if "\\" in text else text
