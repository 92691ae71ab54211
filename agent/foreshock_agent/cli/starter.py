"""A first configuration for a new bundle, or a fleet of them."""

import re
import textwrap
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import yaml

from foreshock_agent.runtime.config import MAX_ASSETS, is_valid_name

_TEMPLATE = """\
# A starter configuration for foreshock-agent. Set the broker and the topic, then:
#   foreshock-agent check --config THIS_FILE
#   foreshock-agent run --config THIS_FILE
# Relative paths start at this file.

agent_id: edge1
state_dir: ../{state_dir}

broker:
  host: 127.0.0.1
  port: 1883
  # username: foreshock
  # password_file: broker-password
  # tls: {{ca_file: ca.pem}}

assets:
  # An asset is one machine. For several like machines, repeat it with another name and topic.
"""
_ASSET = """\
  - name: {name}
    bundle: {bundle}
    # record: true  # keep the rows, to train on later
    inputs:
{keys}      - topic: {topic}
"""


class StarterAsset(NamedTuple):
    """`bundle` is relative to the place where the configuration will be saved."""

    name: str
    unit: str
    bundle: str
    columns: Sequence[str]


def starter_config(asset_name: str, bundle_path: str, columns: Sequence[str], units: Sequence[str] = ()) -> str:
    """Commented YAML that runs as it is, with one asset or, if the bundle is shared by `units`, one for each."""
    units = units[:MAX_ASSETS] if len(units) > 1 else [_plain(asset_name)]
    named = zip(asset_names(units), units, strict=True)
    return fleet_config(asset_name, [StarterAsset(name, unit, bundle_path, columns) for name, unit in named])


def fleet_config(name: str, assets: Sequence[StarterAsset]) -> str:
    """Each asset's topic is the one that `replay --topic 'plant/{unit}/sensors'` publishes to."""
    # The state stays outside the bundle's folder, so that copying the bundle does not copy it.
    parts = [_TEMPLATE.format(state_dir=f"{_plain(name)}-state")]
    for before, asset in zip([None, *assets], assets, strict=False):
        keys = "" if before and before.columns == asset.columns else _about_keys(asset.columns)
        topic = _scalar(f"plant/{topic_level(asset.unit)}/sensors")
        parts.append(_ASSET.format(name=_scalar(asset.name), bundle=_scalar(asset.bundle), keys=keys, topic=topic))
    return "".join(parts)


def asset_names(units: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Each unit's own name where that can name an asset and a folder on any system, and else one made from it."""
    names, used = [], {name.casefold() for name in taken}
    for unit in units:
        name = unit
        if not is_valid_name(unit) or re.search(r'^\.|\.$|[\\:*?"<>|]', unit) or unit.casefold() in used:
            name = f"{_plain(unit)[:30]}-{zlib.crc32(unit.encode(errors='replace')):08x}"
        names.append(name)
        used.add(name.casefold())
    return names


def topic_level(name: str) -> str:
    """A name as one level of a topic: whatever MQTT gives a meaning is percent-encoded."""
    return re.sub(r"[/+#$%\x00-\x1f\x7f-\x9f]", lambda match: f"%{ord(match[0]):02X}", name)


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip(".-")[:50] or "asset"


def _about_keys(columns: Sequence[str]) -> str:
    keys = ", ".join(column if column.isprintable() else repr(column) for column in columns)
    indent = "      #   "
    listed = textwrap.fill(keys, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)
    return f"      # Each payload is flat JSON, with a time and these keys:\n{listed}\n"


def _scalar(text: str) -> str:
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=10**6).strip()
