"""Tries what `run` would do, beside a running agent and without publishing anything."""

import math
import os
import select
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec.structs import replace
from paho.mqtt.matcher import MQTTMatcher

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.basics.times import format_duration
from foreshock_agent.bundle.tag_sheet import nearest_name
from foreshock_agent.bundle.tags import LIMITS, with_limits
from foreshock_agent.cli.listening import CLOSE_NAME, Message, Probe, describe, suggest
from foreshock_agent.cli.waveform_check import WaveformProbe
from foreshock_agent.inputs import InputSettings, Router
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_agent.mqtt.connection import Connection
from foreshock_agent.mqtt.packets import MAX_WAVEFORM_PACKET_BYTES
from foreshock_agent.mqtt.publisher import Topics
from foreshock_agent.mqtt.rights import denied_topics
from foreshock_agent.runtime.asset import Asset
from foreshock_agent.runtime.config import Config
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.service.loop import make_connections
from foreshock_agent.site.choice import choose_bundles, with_choices
from foreshock_agent.site.orders import check_key_files

POLL_SECONDS = 0.02  # the thread that connects cannot wake `select`
MAX_ASSETS_ASKED = 200  # each ten take a connection, and an access list is seldom written asset by asset
KEPT_A_TOPIC, MAX_KEPT_TOPICS = 32, 20_000  # enough to meet each tag of a gateway that sends them singly


class CheckResult(msgspec.Struct):
    """One line of what `check` prints."""

    level: Literal["ok", "warning", "error"]
    text: str


def check(config: Config, listen_seconds: float) -> Iterator[CheckResult]:
    choices = choose_bundles(config.state_dir, config.assets)
    fleet = Fleet(with_choices(config, choices), Problems())
    for name, choice in choices.items():
        if choice.problem:
            yield CheckResult("error", f"Asset {name!r}: {choice.problem}")
    try:
        check_key_files(config.deploy_keys)
    except InputError as error:
        yield CheckResult("error", str(error))
    yield from (CheckResult("error", reason) for reason in fleet.refused.values())
    for asset in fleet.assets.values():
        yield CheckResult("ok", _describe(asset))
        yield from _check_limits(asset)
    fleet.warm_up()
    yield CheckResult("ok", "Compiled for this processor")
    yield _check_state_dir(Path(config.state_dir))
    problems = Problems()
    try:
        source, output = make_connections(config, problems, suffix="-check")
    except InputError as error:
        yield CheckResult("error", str(error))
        return
    for connection in dict.fromkeys((output, source)):
        # It has the will of a running agent, so it ends at once and in good order.
        _serve(connection, math.inf, until=lambda: connection.ready or bool(problems.current()))  # noqa: B023
        connected = connection.ready
        connection.close()
        if connected:
            protocol = "5" if connection.terms.is_5 else "3.1.1"
            broker = replace(connection.broker, protocol=protocol)
            yield CheckResult("ok", f"Broker {connection.broker}: connected, by MQTT {protocol}")
            yield from (CheckResult("warning", caveat) for caveat in connection.caveats)
            if connection is output and (connection.terms.is_5 or output.broker.protocol != "auto"):
                yield _check_rights(output.broker, Topics(config.topic_prefix, config.agent_id), list(fleet.assets))
            if connection is source:
                # With the same id and a clean start, this also ends the session that the first began.
                listening = Connection(broker, source.client_id, problems, most_bytes=MAX_WAVEFORM_PACKET_BYTES)
                yield from _check_inputs(listening, problems, list(fleet.assets.values()), listen_seconds)
        yield from (CheckResult("error", problem) for problem in problems.current())
        problems.clear("")


def _describe(asset: Asset) -> str:
    step = format_duration(asset.monitor.aligner.grid.step, asset.clock)
    if asset.bundle is None:
        does = "has no bundle" if with_limits(asset.monitor.tags) or asset.waveforms else "only records"
        return f"Asset {asset.name!r}: {does}, a row every {step}"
    rul = "with" if asset.bundle.rul_model else "no"
    return f"Asset {asset.name!r}: bundle {asset.bundle.path}, a row every {step}, {rul} RUL model"


def _check_limits(asset: Asset) -> Iterator[CheckResult]:
    """Those in force, from the bundle and the asset's own sheet."""
    tags, sensors = asset.monitor.tags, asset.bundle.spec.sensor_names if asset.bundle else ()
    for note in asset.sheet.notes if asset.sheet else ():
        yield CheckResult("warning", f"Asset {asset.name!r}: {note}")
    for name in with_limits(tags):
        tag, where = tags[name], f"Asset {asset.name!r}: fixed limits of {name!r}"
        limits = ", ".join(f"{which} {limit:g}" for which in LIMITS if (limit := getattr(tag, which)) is not None)
        delay = f", for {format_duration(tag.duration, asset.clock)}" if tag.duration else ""
        yield CheckResult("ok", f"{where}: {limits}{delay}")
        is_new = asset.bundle and name not in (*asset.bundle.spec.tags, *sensors)
        if is_new and (meant := nearest_name(name, sensors, CLOSE_NAME)):
            yield CheckResult("warning", f"{where}: the bundle has no such tag. Did you mean {meant!r}?")


def _check_state_dir(folder: Path) -> CheckResult:
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return CheckResult("ok", f"State folder {folder}")
    level: Literal["warning", "error"] = "warning" if nearest.is_dir() else "error"  # the service is another user
    return CheckResult(level, f"State folder {folder}: {nearest} is not a folder that this user can write to.")


def _check_rights(broker: BrokerSettings, topics: Topics, assets: list[str]) -> CheckResult:
    asked = [topic(name) for topic in (topics.event, topics.state) for name in assets[:MAX_ASSETS_ASKED]]
    denied = denied_topics(broker, [*asked, topics.status])
    if denied is None:
        return CheckResult(
            "warning", f"Broker {broker}: the right to publish cannot be tried here. Look at `status` later."
        )
    if denied:
        others = f" and {len(denied) - 1} more topic(s)" if len(denied) > 1 else ""
        return CheckResult(
            "error", f"Broker {broker} denies publishing on {denied[0]!r}{others}. Mend its access list."
        )
    if denied := denied_topics(broker, [topics.finding(name) for name in assets[:MAX_ASSETS_ASKED]]):
        return CheckResult("warning", f"Broker {broker} denies findings on {denied[0]!r}. Add them to its access list.")
    return CheckResult("ok", f"Broker {broker}: publishing is allowed")


def _check_inputs(
    connection: Connection, problems: Problems, assets: list[Asset], seconds: float
) -> Iterator[CheckResult]:
    router, probes = Router(), [Probe(asset) for asset in assets]
    for asset, probe in zip(assets, probes, strict=True):
        router.add(probe, asset.settings.inputs)
        for column in _from_waveforms(asset):  # no input is to be blamed for these
            probe.add(0.0, column, 0.0, 0.0)
    kept: dict[str, deque[Message]] = {}
    waveforms = WaveformProbe(assets)

    def hear(message: Message) -> None:
        if waveforms.hear(message) and not router.names(*message[:2]):
            return
        router.dispatch(*message)
        if message[0] in kept or len(kept) < MAX_KEPT_TOPICS:
            kept.setdefault(message[0], deque(maxlen=KEPT_A_TOPIC)).append(message)

    connection.subscribe(waveforms.subscriptions | router.subscriptions())
    _serve(connection, math.inf, lambda: connection.ready or bool(problems.current()), hear)
    if connection.ready:
        _serve(connection, seconds, lambda: waveforms.satisfied and all(each.satisfied for each in probes), hear)
    connection.close()
    heard = _by_filter(router.subscriptions(), kept)
    for asset, probe in zip(assets, probes, strict=True):
        yield from _sensor_results(asset, probe)
        for settings in asset.settings.inputs:
            (own := Router()).add(Probe(asset), [settings])
            messages = sorted((each for topic in own.subscriptions() for each in heard[topic]), key=itemgetter(3))
            yield from _input_results(asset, probe, settings, messages)
    for is_sound, text in waveforms.results(messages[-1] for messages in kept.values()):
        yield CheckResult("ok" if is_sound else "warning", text)
    yield from _message_results(router, probes, seconds)


def _serve(
    connection: Connection, seconds: float, until: Callable[[], bool], hear: Callable[[Message], None] | None = None
) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not until():
        connection.maintain()
        connection.flush()
        waiting = [connection] if connection.socket else []
        if connection.has_buffered_input or select.select(waiting, [], [], POLL_SECONDS)[0]:
            messages = connection.read()
            for topic, payload, retained, *_ in messages:
                if hear:
                    hear((topic, payload, retained, time.time()))
            connection.acknowledge(messages)


def _by_filter(filters: Iterable[str], kept: Mapping[str, Iterable[Message]]) -> dict[str, list[Message]]:
    heard: dict[str, list[Message]] = {}
    matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
    for topic_filter in filters:
        matcher[topic_filter] = heard[topic_filter] = []
    for topic, messages in kept.items():
        for found in matcher.iter_match(topic):
            found += messages
    return heard


def _from_waveforms(asset: Asset) -> set[int]:
    return asset.waveforms.columns if asset.waveforms else set()


def _sensor_results(asset: Asset, probe: Probe) -> Iterator[CheckResult]:
    *all_sensors, failure = asset.columns
    name, features = asset.name, _from_waveforms(asset)
    sensors = {column: sensor for column, sensor in enumerate(all_sensors) if column not in features}
    groups: dict[str, list[str]] = {"heard": [], "heard only with bad values": [], "not heard": []}
    for column, sensor in sensors.items():
        unusable = "heard only with bad values" if column in probe.heard else "not heard"
        groups["heard" if column in probe.usable else unusable].append(sensor)
    for group, names in groups.items():
        if names:
            text = f"Asset {name!r}: {len(names)} of {len(sensors)} sensors {group}: {', '.join(names)}"
            yield CheckResult("ok" if group == "heard" else "warning", text)
    if probe.heard - features and len(all_sensors) not in probe.heard:
        yield CheckResult("warning", f"Asset {name!r}: the failure signal was not heard: {failure}")


def _input_results(
    asset: Asset, probe: Probe, settings: InputSettings, messages: list[Message]
) -> Iterator[CheckResult]:
    where = f"Asset {asset.name!r}, input {settings.topic}"
    if not any(not retained for _, _, retained, _ in messages):
        yield CheckResult("warning", f"{where}: no live message came")
        return
    for is_sound, text in describe(asset, settings, messages):
        yield CheckResult("ok" if is_sound else "warning", f"{where}: {text}")
    missing = [name for column, name in enumerate(probe.columns) if column not in probe.heard]
    if set(missing) - {probe.columns[-1]}:
        yield CheckResult("warning", f"{where}: {suggest(asset, settings, messages, missing)}")


def _message_results(router: Router, probes: list[Probe], seconds: float) -> Iterator[CheckResult]:
    counters = router.counters
    if counters.malformed:
        yield CheckResult("warning", f"{counters.malformed} bad payload(s), the last on {router.last_problem}")
    if all(probe.satisfied for probe in probes):
        return
    hints = (
        (counters.retained, "were retained, and so are not fresh samples"),
        (counters.unmatched, "named no sensor that is wanted: check `format`, `tags` and `prefix`"),
        (counters.before_birth, "were Sparkplug data whose birth was not heard"),
    )
    yield from (CheckResult("warning", f"{count} message(s) {hint}.") for count, hint in hints if count)
    yield CheckResult(
        "warning",
        f"{counters.received} message(s) came in {seconds:g}s. For slow sensors give a longer --listen; "
        "else check the topics and the broker's access list.",
    )
