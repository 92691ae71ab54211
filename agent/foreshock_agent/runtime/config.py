"""The agent's configuration file."""

import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from foreshock_agent.basics.labels import FALSE_WORDS
from foreshock_agent.basics.times import parse_duration
from foreshock_agent.basics.yaml_file import read_yaml, to_settings
from foreshock_agent.inputs import InputSettings
from foreshock_agent.inputs.waveform_settings import WaveformSettings, check_waveforms
from foreshock_agent.mqtt.broker import BrokerSettings, Port, TlsSettings
from foreshock_agent.mqtt.node_connection import NodeSettings
from foreshock_agent.storage.recorder import RecordSettings

MAX_ASSETS = 10_000
MAX_NAME_BYTES = 200
MAX_WAVEFORMS = 64  # of one asset

_CREDENTIALS = "$CREDENTIALS_DIRECTORY/"

FilePath = Annotated[str, msgspec.Meta(min_length=1, max_length=4000, pattern="^[^\0]*$")]


def is_valid_name(name: str) -> bool:
    """Whether this can stand, as it is, for one level of a topic and for a folder."""
    return (
        name.isprintable()
        and name == name.strip()
        and name not in ("", ".", "..")
        and not set(name) & set("/+#")
        and len(name.encode()) <= MAX_NAME_BYTES
    )


def _check_name(setting: str, name: str) -> None:
    if hidden := [character for character in name if not character.isprintable()]:
        raise ValueError(
            f"{setting} {name[:80]!r} cannot be used in a topic: it holds the invisible character "
            f"U+{ord(hidden[0]):04X}. Type it again"
        )
    if not is_valid_name(name):
        raise ValueError(
            f"{setting} {name[:80]!r} cannot be used in a topic. "
            f"Give 1 to {MAX_NAME_BYTES} bytes of text with no `/`, `+` or `#`, and no space at either end"
        )


class AssetSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    inputs: list[InputSettings] = []
    bundle: FilePath | None = None
    tags: FilePath | None = None
    record: RecordSettings | bool = False
    grace: str = "2s"
    silence: str | None = None
    max_lag: str | None = None
    correct_clocks: bool = True
    publish_sensors: str | None = None
    description: Annotated[str, msgspec.Meta(max_length=200)] | None = None
    area: Annotated[str, msgspec.Meta(max_length=200)] | None = None
    criticality: Literal["low", "medium", "high"] | None = None
    waveforms: Annotated[list[WaveformSettings], msgspec.Meta(max_length=MAX_WAVEFORMS)] = []

    def __post_init__(self) -> None:
        _check_name("name", self.name)
        if 0 in (self.grace_seconds, self.silence_seconds, self.max_lag_seconds):
            raise ValueError("`max_lag`, `grace` and `silence` must be longer than 0s")
        if not (self.inputs or self.waveforms):
            raise ValueError("give `inputs`, with at least one topic, or `waveforms`")
        check_waveforms(self.waveforms, has_inputs=bool(self.inputs))
        recording = self.recording
        if not (self.bundle or self.tags or self.waveforms or (recording and recording.sensors and recording.step)):
            raise ValueError(
                "give a `bundle`, or `tags`, or `waveforms`, or to only record, `record` with its `sensors` and `step`"
            )

    @property
    def recording(self) -> RecordSettings | None:
        return RecordSettings() if self.record is True else self.record or None

    @property
    def sensors_interval(self) -> str | None:
        text = (self.publish_sensors or "").strip().lower()
        return text if text and text not in FALSE_WORDS else None

    @property
    def grace_seconds(self) -> float:
        return parse_duration(self.grace, "utc", "grace")

    @property
    def silence_seconds(self) -> float | None:
        return None if self.silence is None else parse_duration(self.silence, "utc", "silence")

    @property
    def max_lag_seconds(self) -> float | None:
        return None if self.max_lag is None else parse_duration(self.max_lag, "utc", "max_lag")


class MetricsSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    port: Port
    host: Annotated[str, msgspec.Meta(min_length=1)] = "127.0.0.1"


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    agent_id: str
    broker: BrokerSettings
    assets: Annotated[list[AssetSettings], msgspec.Meta(min_length=1, max_length=MAX_ASSETS)]
    state_dir: FilePath = "state"
    output_broker: BrokerSettings | None = None
    topic_prefix: str = "foreshock"
    outbox_limit: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] = 50_000
    state_interval: str = "1s"
    metrics: MetricsSettings | None = None
    sparkplug: NodeSettings | None = None
    commands: bool = False
    share_recordings: bool = False
    deploy_keys: list[FilePath] = []

    def __post_init__(self) -> None:
        _check_name("agent_id", self.agent_id)
        for level in self.topic_prefix.split("/"):
            _check_name("topic_prefix: the level", level)
        if self.topic_prefix.startswith("$"):
            raise ValueError("topic_prefix cannot start with `$`, which brokers keep for themselves")
        if self.state_seconds < 1:
            raise ValueError("`state_interval` must be at least 1s")
        name, count = Counter(asset.name for asset in self.assets).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} assets are named {name!r}. Give each a name of its own")
        for asset in self.assets:
            if asset.sensors_interval and asset.bundle is None and not self.deploy_keys:
                raise ValueError(
                    f"asset {asset.name!r}: `publish_sensors` needs a `bundle`, which gives the expected values"
                )

    @property
    def state_seconds(self) -> float:
        return parse_duration(self.state_interval, "utc", "state_interval")


def load_config(path: Path) -> Config:
    """The settings, with every path in them made absolute."""
    config = to_settings(read_yaml(path), Config, path)
    folder = path.absolute().parent
    return replace(
        config,
        state_dir=_locate(config.state_dir, folder),
        deploy_keys=[_locate(file, folder) for file in config.deploy_keys],
        broker=_locate_files(config.broker, folder),
        output_broker=config.output_broker and _locate_files(config.output_broker, folder),
        assets=[_locate_asset_files(each, folder) for each in config.assets],
    )


def _locate_asset_files(asset: AssetSettings, folder: Path) -> AssetSettings:
    files = {name: getattr(asset, name) for name in ("bundle", "tags")}
    return replace(asset, **{name: _locate(file, folder) for name, file in files.items() if file})


def _locate_files(broker: BrokerSettings, folder: Path) -> BrokerSettings:
    tls = broker.tls
    if isinstance(tls, TlsSettings):
        files = {name: getattr(tls, name) for name in ("ca_file", "cert_file", "key_file")}
        tls = replace(tls, **{name: _locate(file, folder) for name, file in files.items() if file})
    return replace(broker, tls=tls, password_file=broker.password_file and _locate(broker.password_file, folder))


def _locate(file: str, folder: Path) -> str:
    if file.startswith(_CREDENTIALS):
        # systemd sets the variable for the service alone, and `check` is run by hand.
        credentials = os.environ.get("CREDENTIALS_DIRECTORY", "credentials")
        return str(folder / credentials / file.removeprefix(_CREDENTIALS))
    return str(folder / file)
