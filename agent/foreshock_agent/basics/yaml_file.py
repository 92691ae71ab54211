"""Reads a YAML file that a person may have edited into a typed structure."""

import codecs
import difflib
import re
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect
import yaml

from foreshock_agent.basics.errors import InputError

Settings = TypeVar("Settings")

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 2_000_000
_USUAL_CAUSES = {
    "```": " Remove the ``` lines that came with the text.",
    "\t": " Indent with spaces, not tabs.",
    "\xa0": " There is a no-break space here: type it again.",
}


class _Loader(yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader):  # type: ignore[misc]
    """Leaves every scalar but null as text, so a tag named `no` or `007` stays what was typed."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is set twice", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in _Loader.yaml_implicit_resolvers.items()
}


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's top-level mapping, with scalars as text."""
    text = _read_text(path)
    try:
        _check_size(text, path)
        document = yaml.load(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        nearby = "".join(text.split("\n")[max(line - 1, 0) : line + 1])
        hint = "".join(advice for character, advice in _USUAL_CAUSES.items() if character in nearby)
        raise InputError(f"{path}, line {line + 1}: not valid YAML: {error.problem}.{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected `name: value` settings, but the file holds none.")
    return document


def to_settings(document: dict[str, Any], kind: type[Settings], path: Path) -> Settings:
    """Convert to a msgspec struct. A misspelt key is an error with a suggestion."""
    typed = _typed(document, msgspec.inspect.type_info(kind), path, "")
    try:
        return msgspec.convert(typed, kind, strict=False)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$.")
        if cause.endswith("got `null`"):
            cause = "it has no value. Give one, or remove the line"
        raise InputError(f"{path}: {place.rstrip('`') + ': ' if place else ''}{cause}.") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MB.")
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")
    # Text pasted from a web page often has no-break spaces as its indent, and after its keys.
    return re.sub(r"(?m)^[ \xa0]*(-[ \xa0]+)?(\w+:[ \xa0]+)?", lambda start: start[0].replace("\xa0", " "), text)


def _check_size(text: str, path: Path) -> None:
    """Count values with aliases expanded, before anything is built from them."""
    sizes: dict[str, int] = {}
    open_collections: list[tuple[str, int]] = []
    count = 0
    for event in yaml.parse(text, Loader=_Loader):
        count += sizes.get(event.anchor or "", 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor or "", count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = open_collections.pop()
            sizes[anchor] = count - start
        if len(open_collections) > MAX_DEPTH or count > MAX_VALUES:
            raise InputError(f"{path}: past the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values.")


def _typed(value: Any, expected: msgspec.inspect.Type, path: Path, place: str) -> Any:
    """Turn text into the number or switch that each field expects, and check every key."""
    options = expected.types if isinstance(expected, msgspec.inspect.UnionType) else (expected,)
    for option in options:
        if isinstance(value, dict) and isinstance(option, msgspec.inspect.StructType):
            fields = {field.encode_name: field.type for field in option.fields}
            for key in value.keys() - fields.keys() if option.forbid_unknown_fields else ():
                raise InputError(f"{path}: {place}{key}: unknown setting. {_suggestion(str(key), list(fields))}")
            return {
                key: _typed(item, fields[key], path, f"{place}{key}.") for key, item in value.items() if key in fields
            }
        if isinstance(value, dict) and isinstance(option, msgspec.inspect.DictType):
            return {key: _typed(item, option.value_type, path, f"{place}{key}.") for key, item in value.items()}
        if isinstance(value, list) and isinstance(option, msgspec.inspect.CollectionType):
            return [_typed(item, option.item_type, path, f"{place[:-1]}[{index}].") for index, item in enumerate(value)]
    if not isinstance(value, str) or any(isinstance(option, msgspec.inspect.StrType) for option in options):
        return value
    return _scalar(value, options, f"{path}: {place[:-1]}")


def _scalar(text: str, options: tuple[msgspec.inspect.Type, ...], where: str) -> Any:
    word = text.strip().lower()
    for option in options:
        if isinstance(option, msgspec.inspect.LiteralType):
            choices = {str(choice).lower(): choice for choice in option.values}
            if word not in choices:
                raise InputError(f"{where}: {text!r} is not a choice. {_suggestion(word, list(choices))}")
            return choices[word]
        if isinstance(option, msgspec.inspect.BoolType):
            return {"yes": True, "on": True, "no": False, "off": False}.get(word, word)
        if isinstance(option, msgspec.inspect.IntType | msgspec.inspect.FloatType):
            try:
                number = float(word)
            except ValueError:
                number = float("nan")
            if number - number != 0:
                hint = " Write decimals with a point." if "," in text else ""
                raise InputError(f"{where}: {text[:40]!r} is not a number.{hint}")
            return int(word) if word.isdecimal() else number
    return text


def _suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean `{close[0]}`?" if close else f"Use one of: {', '.join(known)}."
