"""One asset's page: what is wrong, the evidence, and what has been done."""

import json
import math
from collections.abc import Sequence

from foreshock_console import conditions
from foreshock_console.answering import why_no_commands
from foreshock_console.messages import Reading, seconds
from foreshock_console.records import Action, Case
from foreshock_console.site import Asset, Site
from foreshock_console.views import charts
from foreshock_console.views.log import asset_log
from foreshock_console.views.notices import Json, notices
from foreshock_console.views.overview import summary
from foreshock_console.views.work_list import case_row, urgency
from foreshock_console.wording import figure, measured

USUAL_CHARTS, MAX_CHARTS = 3, 12


def asset_page(site: Site, asset: Asset, span: float | None, chosen: Sequence[str] | None) -> Json:
    """Charts cover the last `span` of the `chosen` sensors. Where either is None, what suits the asset is shown."""
    store, state = site.store, asset.state
    cases, open_cases = store.records(asset.name, Case), asset.open_cases
    judged = conditions.condition(site, asset)
    is_watched = conditions.watch(site, asset).level != "blind"
    onset = charts.onset_of(store, asset, open_cases[0] if open_cases else None, cases)
    if judged.level == "alarm" and open_cases:
        trend = charts.trend_in_words(asset, open_cases[0], onset)
        judged = judged._replace(why=conditions.alarm_sentence(asset, trend))
    period = charts.fitting_period(store, asset, open_cases, onset) if span is None else last(asset, span)
    readings = _readings(asset) if is_watched else {}
    series = charts.sensor_series(store, asset)
    names = _leading(asset, cases) if chosen is None else chosen[:MAX_CHARTS]
    return summary(site, asset, judged) | {
        "notices": notices(site, asset),
        "remarks": [each for each in _remarks(site, asset) if each and each not in judged.why],
        "dulled": state.dulled,
        "agent": site.agent_of(asset),
        "bundle": _bundle_details(asset),
        "clock": state.clock,
        "now": asset.now if asset.heard else None,
        "alarm_id": state.alarm_id if state.alarm else None,
        "shelved": state.shelved_until is not None,
        "p_failure": state.rul.p_failure if state.rul and is_watched else None,
        "knows_findings": state.findings is not None,
        "findings": [case_row(site, asset, case) for case in sorted(open_cases, key=lambda each: urgency(asset, each))],
        "no_commands": why_no_commands(site, asset),
        "can_forget": not (asset.heard or site.broker_problem),
        "has_sensors": series == "sensors",
        "sensors_advice": sensors_advice(asset, series),
        "sensors_time": seconds(asset.sensors.time) if asset.sensors else None,
        "sensors": [_sensor_row(asset, name, readings) for name in _readings(asset)],
        "charted": charts.sensor_charts(store, asset, series, names, period),
        "scores": charts.columns(store, asset, "score", period),
        "rul": charts.columns(store, asset, "rul", period),
        "log": asset_log(cases, store.records(asset.name, Action), site.timer.time()),
    }


def last(asset: Asset, span: float) -> charts.Period:
    return (asset.now or 0.0) - span, math.inf


def sensors_advice(asset: Asset, series: str) -> str | None:
    """The lines that bring full charts. An agent refuses them for an asset with no bundle, which has no threshold."""
    if series == "sensors" or asset.state.threshold is None:
        return None
    return f"  - name: {json.dumps(asset.name, ensure_ascii=False)}\n    publish_sensors: 1min"


def _bundle_details(asset: Asset) -> Json | None:
    bundle = asset.state.bundle
    if bundle is None:
        return None
    details: Json = {"model": bundle.model, "deployed_by": bundle.deployed_by}
    details["verdict"] = bundle.verdict and bundle.verdict.replace("_", " ")
    for name in ("trained", "trained_from", "trained_to", "deployed"):
        time = getattr(bundle, name)
        details[name] = None if time is None else seconds(time)
    return details


def _remarks(site: Site, asset: Asset) -> list[str]:
    if conditions.why_unknown(site, asset):
        return []
    seeing, shelve = conditions.health(asset).why, conditions.shelved_sentence(asset)
    dulled = [each for each in conditions.dulled_sentences(asset) if each not in seeing]
    return [seeing, *dulled, shelve, *asset.state.problems]


def _readings(asset: Asset) -> dict[str, Reading]:
    if asset.sensors:
        return asset.sensors.sensors
    readings: dict[str, Reading] = {}
    for case in asset.open_cases:
        readings |= {each.name: Reading(each.value, each.expected) for each in case.latest.sensors}
    return readings


def _leading(asset: Asset, cases: Sequence[Case]) -> list[str]:
    """Those that the open findings blame; else the troubled ones, the last finding's and the furthest from expected."""
    open_cases, readings = asset.open_cases, _readings(asset)
    blamed = [case.latest.first_tag for case in open_cases if case.latest.first_tag]
    if len(open_cases) == 1:
        blamed = [sensor.name for sensor in open_cases[0].latest.sensors[:USUAL_CHARTS]]
    if blamed:
        return list(dict.fromkeys(blamed))[:MAX_CHARTS]
    troubled = [name for name in (*asset.state.faults, *asset.state.out_of_range) if name in readings]
    last_blamed = [sensor.name for sensor in cases[-1].latest.sensors] if cases else []
    furthest = sorted(readings, key=lambda name: -readings[name].excursion)
    return list(dict.fromkeys([*troubled, *last_blamed, *furthest]))[:USUAL_CHARTS]


def _sensor_row(asset: Asset, name: str, readings: dict[str, Reading]) -> Json:
    """`readings` is empty while nothing is watching, since old values would pass for present ones."""
    reading = readings.get(name, Reading())
    description, units = conditions.tag_words(asset, name)
    low, high, fault = reading.low, reading.high, asset.state.faults.get(name)
    resolution, band = reading.residual, ""
    if low is not None and high is not None:
        resolution = (high - low) / 2
        band = f"{figure(low, resolution)} to {figure(high, resolution)}"
    others_are_expected = asset.sensors is not None and any(each.expected is not None for each in readings.values())
    if others_are_expected and reading.expected is None and not fault and name not in asset.state.dulled:
        band = "a condition"
    return {
        "name": name,
        "description": description,
        "units": units,
        "value": "" if reading.value is None else measured(reading.value, None, resolution),
        "expected": "" if reading.expected is None else measured(reading.expected, None, resolution),
        "band": band,
        "outside": _flag(asset, name, reading) if readings else "",
    }


def _flag(asset: Asset, name: str, reading: Reading) -> str:
    if fault := asset.state.faults.get(name):
        return f"◆ {fault}"
    if reading.excursion > 1:
        return "↑ high" if (reading.residual or 0) > 0 else "↓ low"
    return "◆ less keenly" if name in asset.state.dulled else ""
