"""How much an asset needs someone, and why, in a word and a sentence."""

import math
from typing import Literal, NamedTuple

from foreshock_console.messages import Reading, seconds
from foreshock_console.site import Asset, Site
from foreshock_console.wording import duration, figure, listed

Level = Literal["alarm", "blind", "caution", "shelved", "idle", "normal"]
WORST_FIRST: tuple[Level, ...] = ("alarm", "blind", "caution", "shelved", "idle", "normal")


class Condition(NamedTuple):
    level: Level
    label: str
    why: str = ""


_HEALTH = {
    "ok": Condition("normal", "Normal"),
    "no_data": Condition("blind", "No data", "No samples are arriving, so it cannot alarm. Check its gateway."),
    "error": Condition("blind", "Error", "Its agent cannot score it. The agent's problems say why."),
    "unknown_regime": Condition(
        "caution", "Unknown regime", "It runs in a way not seen in training, so only sudden changes alarm."
    ),
    "warming_up": Condition("idle", "Warming up", "It is gathering samples, and cannot alarm on changes yet."),
    "settling": Condition("idle", "Settling", "It has just restarted, and is not watched yet."),
    "stopped": Condition("idle", "Stopped", "It is not running."),
    "recording": Condition("idle", "Recording", "It has no bundle yet, so it cannot alarm."),
}


def condition(site: Site, asset: Asset) -> Condition:
    reported = _reported(asset)
    if unknown := _why_unknown(site, asset):
        return unknown._replace(why=f"{unknown.why} Last heard: {reported.label.lower()}.")
    return reported


def health(asset: Asset) -> Condition:
    """Whether the monitor can see, whatever it sees."""
    state = asset.state
    if state.health == "sensor_fault":
        faults = listed([f"{name} is {fault}" for name, fault in state.faults.items()]) or "A sensor has failed"
        if state.wmd is None:
            return Condition("blind", "Sensor fault", f"{faults}. Nothing is being scored.")
        return Condition("caution", "Sensor fault", f"{faults}. The other sensors are still watched.")
    if state.health == "out_of_range":
        return Condition(
            "caution",
            "Out of range",
            f"Outside the trained range: {listed(state.out_of_range)}. If that is its new normal, retrain.",
        )
    return _HEALTH.get(state.health) or Condition("caution", state.health.replace("_", " ").capitalize())


def leading_reading(asset: Asset) -> tuple[str, Reading] | None:
    """The sensor behind the standing alarm, as last heard."""
    event, sensors = asset.alarm and asset.alarm.latest, asset.sensors
    if event and event.sensors:
        leader = event.sensors[0]
        reading = sensors.sensors.get(leader.name) if sensors and seconds(sensors.time) >= seconds(event.time) else None
        return leader.name, reading if reading and reading.residual else Reading(leader.value, leader.expected)
    outside = [each for each in sensors.sensors.items() if each[1].excursion > 1] if sensors else []
    return max(outside, key=lambda each: each[1].excursion, default=None)


def alarm_sentence(asset: Asset, course: str = "") -> str:
    """`course` says how the leading sensor got there, such as 'has risen for 6 days'."""
    event, leader = asset.alarm and asset.alarm.latest, leading_reading(asset)
    if event and event.reason == "history":
        return "Recent failures make another likely. The sensors may show nothing."
    if leader is None:
        return "The score is over its threshold." + ("" if event else " The alarm's next update will name the sensors.")
    name, reading = leader
    change = event.sensors[0].change if event and event.sensors else None
    if event and event.reason == "spread":
        return f"{name} is {'steadier' if (change or 0) < 0 else 'noisier'} than usual."
    if reading.residual:
        side = "above" if reading.residual > 0 else "below"
        return f"{name} is {figure(abs(reading.residual))} {side} expected{f', and {course}' if course else ''}."
    if change:
        return f"{name} has {'risen' if change > 0 else 'fallen'} by {figure(abs(change))}."
    return f"{name} has changed."


def _reported(asset: Asset) -> Condition:
    state, seeing = asset.state, health(asset)
    if seeing.level == "blind":
        return seeing._replace(why=f"{seeing.why} An alarm stands from before.") if state.alarm else seeing
    if state.alarm:
        return Condition("alarm", "Alarm", alarm_sentence(asset))
    if state.shelved_until is not None and seeing.level != "caution":
        return Condition("shelved", "Shelved", shelved_sentence(asset))
    return seeing


def shelved_sentence(asset: Asset) -> str:
    until, now = asset.state.shelved_until, asset.now
    if until is None:
        return ""
    left = "" if now is None else f" for another {duration(max(seconds(until) - now, 0), asset.state.clock)}"
    over = (asset.state.wmd or 0.0) > (asset.state.threshold or math.inf)
    return f"Its alarms are held back{left}.{' The score is still over its threshold.' * over}"


def _why_unknown(site: Site, asset: Asset) -> Condition | None:
    if site.broker_problem:
        return Condition("blind", "Unknown", "The console has no broker.")
    if not asset.heard:
        return Condition("blind", "Not reported", "No agent reports it any more.")
    agent = site.agent_of(asset)
    if agent in site.agents and site.agents[agent].status != "online":
        return Condition("blind", "Agent offline", f"Agent {agent} is offline, so nothing watches it.")
    return None
