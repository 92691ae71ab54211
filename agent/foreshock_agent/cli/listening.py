"""What an input makes of live messages, and which settings would find the sensors that it does not."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args

import msgspec
from msgspec.structs import replace

from foreshock_agent.basics.times import format_duration, format_time
from foreshock_agent.inputs import InputSettings, Router, Sink
from foreshock_agent.inputs.layouts import PRESETS, VALUE_NAMES, normalised, usual_keys
from foreshock_agent.inputs.parsing import is_plausible_time, parse_json
from foreshock_agent.inputs.reader import PayloadError, Reading
from foreshock_agent.inputs.settings import Format, LayoutSettings
from foreshock_agent.monitor import BAD
from foreshock_kernels.arrays import Floats

MAX_LISTED = 12  # names or values: two lines of a terminal
MAX_LAYOUTS = 20  # tried for one payload
NOTABLE_OFFSET_SECONDS = 5.0  # more than a network's delay
CLOSE_NAME = 0.8  # difflib's ratio for a letter or two in ten

Message = tuple[str, bytes, bool, float]  # topic, payload, retained, arrival time


class Probe:
    """Takes an asset's place, and notes which of its columns arrive."""

    def __init__(self, asset: Sink) -> None:
        self.columns, self.label_columns = asset.columns, asset.label_columns
        self.clock, self.time_column = asset.clock, asset.time_column
        self.heard: set[int] = set()
        self.usable: set[int] = set()

    def add(self, time: float, column: int, value: float, now: float) -> None:
        self.heard.add(column)
        if value != BAD:
            self.usable.add(column)

    def add_row(self, time: float, values: Floats, now: float) -> None:
        for column, value in enumerate(values.tolist()):
            if value == value:
                self.add(time, column, value, now)

    def expect_batches(self, columns: object, span: float, now: float) -> None:
        """No rows are made here."""

    def skip(self, cause: str, count: int) -> None:
        """The router counts these too."""

    def latch(self, columns: Iterable[int], on: bool) -> None:
        """Holding a value has no bearing on whether it was heard."""

    @property
    def satisfied(self) -> bool:
        return self.usable.issuperset(range(len(self.columns) - 1))


def describe(asset: Sink, settings: InputSettings, messages: Sequence[Message]) -> Iterator[tuple[bool, str]]:
    """The time, values and quality of the input's newest readings, each line with whether it looks sound."""
    seen: list[tuple[Reading, float, float, Message]] = []
    router = Router(lambda reading, time, value: seen.append((reading, time, value, message)))
    router.add(Probe(asset), [settings])
    for message in messages:
        router.dispatch(*message)
    if not seen:
        return
    reading, time, _, (_, payload, _, arrival) = max(reversed(seen), key=lambda each: (each[3][3], each[1]))
    shown = f"time {format_time(time, asset.clock)}"
    if reading.time is None:
        advice = "" if settings.format == "sparkplug" else _time_advice(payload)
        yield not advice, f"{shown}, of arrival, as the message has none that is known{advice}"
    else:
        offset = time - arrival if asset.clock == "utc" else 0.0
        shown += f", from `{_printable(reading.time[0])}`"
        if is_off := abs(offset) > NOTABLE_OFFSET_SECONDS:
            shown += f": {format_duration(abs(offset), 'utc')} {'ahead of' if offset > 0 else 'behind'} this PC's clock"
            shown += ". Unless this is a replay, check `timezone` and the gateway's clock"
        yield not is_off, shown
    newest = {reading.column: (reading, value) for reading, _, value, _ in seen}
    values = sorted(newest.values(), key=lambda each: (each[1] != BAD, each[0].column))  # the bad ones first
    yield True, _listed([_value_text(asset, reading, value) for reading, value in values])


def suggest(asset: Sink, settings: InputSettings, messages: Sequence[Message], missing: list[str]) -> str:
    """Advice on the `missing` columns, from the format and layout under which most of them have a like name."""
    best: tuple[float, InputSettings, dict[str, str]] = (0.0, settings, {})
    published = _names(asset, settings, messages)
    for candidate in _candidates(settings, messages):
        taken = {tag for tag, j in candidate.columns_by_tag(asset.columns).items() if asset.columns[j] not in missing}
        names = [name for name in _names(asset, candidate, messages) if not _is_among(name, taken, candidate)]
        score, tags = _match(missing, names)
        if score > best[0] and _hears(asset, replace(candidate, tags=candidate.tags | tags), messages, missing):
            best = score, candidate, tags
    if (changes := _changes(settings, best[1], best[2], set(asset.columns[:-1]) <= set(missing))) and best[0]:
        return f"to read {_listed(list(best[2]))}, set {changes}"
    if published:
        return f"it publishes {_listed(published)}. Name the ones that are wanted in `tags`"
    hint = ", or `where`" if settings.where else ""
    return f"no name was found in {messages[-1][1][:80]!r}. Check `format` and `layout`{hint}"


def _value_text(asset: Sink, reading: Reading, value: float) -> str:
    is_word = reading.column in asset.label_columns and isinstance(reading.value, str)
    text = f"bad ({str(reading.value)[:20]!r})" if value == BAD else repr(reading.value) if is_word else f"{value:g}"
    if reading.quality:
        key, code, is_good = reading.quality
        text = f"{text if is_good else 'bad'} (`{_printable(key)}` is {str(code)[:60]!r})"
    return f"{asset.columns[reading.column]} = {text}"


def _time_advice(payload: bytes) -> str:
    for path, node in _nodes(_document(payload), ""):
        if is_plausible_time(node):
            return f". If {str(node)[:40]!r} is its time, set layout: {{time: {_yaml(path)}}}"
        if isinstance(node, str) and re.search(r"\d\d:\d\d:\d\d", node):
            return f". {node[:40]!r} cannot be read: have the gateway send ISO 8601 or an epoch"
    return ""


def _candidates(settings: InputSettings, messages: Sequence[Message]) -> Iterator[InputSettings]:
    """The settings as they are, each other format, and each layout that a list of objects in a payload allows."""
    yield settings
    if settings.format == "sparkplug":
        return
    plain = replace(settings, sensor=None, layout=LayoutSettings())
    yield from (replace(plain, format=name) for name in get_args(Format) if name in PRESETS)
    layouts: dict[tuple[str, str, str], None] = {}
    for _, payload, _, _ in messages[-MAX_LAYOUTS:]:
        for path, node in _nodes(_document(payload), ""):
            first = node[0] if isinstance(node, list) and node else None if path else node
            if isinstance(first, dict):
                numbers = [key for key, item in first.items() if type(item) in (int, float)]
                values = [*usual_keys(first, VALUE_NAMES), *(k for k in numbers if not is_plausible_time(first[k]))]
                names = [key for key, item in first.items() if isinstance(item, str)]
                layouts |= {(path, name, value): None for name in names for value in values[:1]}
    for records, name, value in list(layouts)[:MAX_LAYOUTS]:
        yield replace(plain, format="json", layout=LayoutSettings(records=records or None, name=name, value=value))


def _router(probe: Probe, settings: InputSettings, messages: Sequence[Message]) -> Router:
    router = Router()
    router.add(probe, [settings])
    for message in messages:
        router.dispatch(*message)
    return router


def _names(asset: Sink, settings: InputSettings, messages: Sequence[Message]) -> list[str]:
    router = _router(Probe(asset), settings, messages)
    return list(dict.fromkeys(name for topic, payload, _, _ in messages for name in router.names(topic, payload)))


def _hears(asset: Sink, settings: InputSettings, messages: Sequence[Message], missing: list[str]) -> bool:
    _router(probe := Probe(asset), settings, messages)
    return any(asset.columns[column] in missing for column in probe.usable)


def _is_among(name: str, tags: set[str], settings: InputSettings) -> bool:
    return name in tags or (settings.format == "value" and name.endswith(tuple(f"/{tag}" for tag in tags)))


def _match(columns: list[str], names: list[str]) -> tuple[float, dict[str, str]]:
    """Each column's published name: the same, else ending alike, else close. The score favours the former."""
    tails: dict[str, str] = {}
    for name in sorted(names, key=len):
        parts = re.split(r"[./:;=]", name)
        for start in range(len(parts)):
            tails.setdefault(normalised("".join(parts[start:])), name)
    score, tags = 0.0, dict[str, str]()
    for cutoff in (1.0, CLOSE_NAME):
        for column in (column for column in columns if column not in tags):
            free = [tail for tail, name in tails.items() if name not in tags.values()]
            # x1 and x2 are close, and no misspelling of each other.
            free = [tail for tail in free if re.findall(r"\d+", tail) == re.findall(r"\d+", normalised(column))]
            for tail in difflib.get_close_matches(normalised(column), free, 1, cutoff):
                tags[column] = column if column in names else tails[tail]
                score += cutoff + (column in names)
    return score, tags


def _changes(old: InputSettings, new: InputSettings, tags: dict[str, str], may_prefix: bool) -> str:
    changes: dict[str, Any] = {"format": new.format} if new.format != old.format else {}
    if new.layout != old.layout:
        changes["layout"] = {key: path for key, path in msgspec.structs.asdict(new.layout).items() if path}
    published = {old.tags.get(column, old.prefix + column): column for column in tags}
    tags = {
        c: name for c, name in tags.items() if not _is_among(name, {t for t in published if published[t] == c}, new)
    }
    prefixes = {name.removesuffix(column) if name.endswith(column) else None for column, name in tags.items()}
    if may_prefix and len(tags) > 1 and len(prefixes) == 1 and None not in prefixes and not old.tags:
        changes["prefix"] = prefixes.pop()
    elif tags:
        changes["tags"] = old.tags | tags
    return ", ".join(f"{key}: {_yaml(value)}" for key, value in changes.items())


def _document(payload: bytes) -> Any:
    try:
        return parse_json(payload)
    except PayloadError:
        return None


def _nodes(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Every node with its path. A list's first object stands for its records, whose paths start afresh."""
    yield path, node
    if isinstance(node, dict):
        for key, item in node.items():
            yield from _nodes(item, f"{path}.{key}" if path else key)
    elif isinstance(node, list) and node and isinstance(node[0], dict):
        for key, item in node[0].items():
            yield from _nodes(item, key)


def _yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    is_plain = re.fullmatch(r"\w[\w./-]*", value) and value.lower() != "null"
    return str(value) if is_plain else json.dumps(value, ensure_ascii=not value.isprintable())


def _printable(text: str) -> str:
    return text if text.isprintable() else ascii(text)


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - MAX_LISTED} more" if len(items) > MAX_LISTED else ""
    return ", ".join(_printable(item[:200]) for item in items[:MAX_LISTED]) + more
