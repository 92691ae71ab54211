"""One asset's page: what is wrong, the evidence, and what has been done."""

from collections.abc import Sequence

from foreshock_console import charts
from foreshock_console.alarm_log import alarm_log, blamed
from foreshock_console.conditions import alarm_sentence, condition, health, leading_reading, shelved_sentence
from foreshock_console.messages import Reading
from foreshock_console.onset import Onset
from foreshock_console.overview import Json, notices, summary
from foreshock_console.records import Action, Alarm
from foreshock_console.site import Asset, Site
from foreshock_console.wording import duration, figure

USUAL_CHARTS, MAX_CHARTS = 3, 12


def asset_page(site: Site, asset: Asset, span: float | None, chosen: Sequence[str] | None) -> Json:
    """Charts cover the last `span` of the `chosen` sensors. Where either is None, what suits the asset is shown."""
    store, state, judged = site.store, asset.state, condition(site, asset)
    alarms, actions = store.records(asset.name, Alarm), store.records(asset.name, Action)
    onset = charts.onset_of_alarm(store, asset, alarms)
    if judged.level == "alarm":
        judged = judged._replace(why=alarm_sentence(asset, _onset_in_words(asset, onset)))
    start = charts.fitting_start(store, asset, onset) if span is None else (asset.now or 0.0) - span
    readings, series = _readings(asset), charts.sensor_series(store, asset)
    names = _leading(asset, readings, alarms) if chosen is None else chosen[:MAX_CHARTS]
    remarks = (health(asset).why, shelved_sentence(asset)) if judged.level != "blind" else ()
    any_expected = asset.sensors is not None and any(each.expected is not None for each in readings.values())
    return summary(asset, judged) | {
        "notices": notices(site, asset),
        "remarks": [each for each in (*remarks, *state.problems) if each and each != judged.why],
        "agent": site.agent_of(asset),
        "clock": state.clock,
        "now": asset.now,
        "alarm_id": state.alarm_id if state.alarm else None,
        "shelved": state.shelved_until is not None,
        "p_failure": state.rul and state.rul.p_failure,
        "no_commands": why_no_commands(site, asset),
        "can_forget": not (asset.heard or site.broker_problem),
        "has_sensors": series == "sensors",
        "sensors": [
            _sensor_row(name, reading, state.faults.get(name), any_expected) for name, reading in readings.items()
        ],
        "charted": list(charts.sensor_columns(store, asset, series, names, start).items()),
        "scores": charts.columns(store, asset, "score", start),
        "rul": charts.columns(store, asset, "rul", start),
        "log": alarm_log(asset, alarms, actions),
    }


def why_no_commands(site: Site, asset: Asset) -> str | None:
    """A command must not wait at the broker, to be obeyed when the machine is no longer as its sender saw it."""
    name = site.agent_of(asset)
    agent = site.agents.get(name or "")
    if site.broker_problem:
        return "Commands need the broker."
    if not asset.heard or (agent and agent.status != "online"):
        return "Commands need the machine's agent, which is not running."
    if agent and agent.commands is False:
        return f"Commands are off. To turn them on, add commands: true to agent {name}'s settings and restart it."
    return None


def _onset_in_words(asset: Asset, onset: Onset | None) -> str:
    leader, now = leading_reading(asset), asset.now
    if onset is None or leader is None or now is None:
        return ""
    moved = "risen" if (leader[1].residual or 0) > 0 else "fallen"
    length = ("" if onset.seen_whole else "at least ") + duration(now - onset.time, asset.state.clock)
    return f"has {moved if onset.gradual else 'been'} for {length}"


def _readings(asset: Asset) -> dict[str, Reading]:
    if asset.sensors:
        return asset.sensors.sensors
    shares = asset.alarm.latest.sensors if asset.alarm and asset.alarm.latest else ()
    return {each.name: Reading(each.value, each.expected) for each in shares if each.value is not None}


def _leading(asset: Asset, readings: dict[str, Reading], alarms: Sequence[Alarm]) -> list[str]:
    """Those that a standing alarm blames; else the troubled ones, the last alarm's, and the furthest from expected."""
    if asset.state.alarm and (names := blamed(asset.alarm)):
        return names[:USUAL_CHARTS]
    troubled = [name for name in (*asset.state.faults, *asset.state.out_of_range) if name in readings]
    furthest = sorted(readings, key=lambda name: -readings[name].excursion)
    return list(dict.fromkeys([*troubled, *blamed(alarms[-1] if alarms else None), *furthest]))[:USUAL_CHARTS]


def _sensor_row(name: str, reading: Reading, fault: str | None, any_expected: bool) -> Json:
    """While other sensors have an expected value, only a condition has none."""
    low, high, residual = reading.low, reading.high, reading.residual
    resolution = (high - low) / 2 if low is not None and high is not None else residual
    value, expected = (
        "" if each is None else figure(each, resolution) if resolution else f"{each:g}"
        for each in (reading.value, reading.expected)
    )
    outside = ("↑ high" if (residual or 0) > 0 else "↓ low") if reading.excursion > 1 else ""
    band = "" if low is None or high is None else f"{figure(low, resolution)} to {figure(high, resolution)}"
    return {
        "name": name,
        "value": value,
        "expected": expected,
        "band": "a condition" if any_expected and reading.expected is None and not fault else band,
        "outside": f"◆ {fault}" if fault else outside,
    }
