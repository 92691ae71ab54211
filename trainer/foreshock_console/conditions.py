"""How much an asset needs someone, and why, in a word and a sentence."""

from typing import Literal, NamedTuple

from foreshock_console.messages import Reading, seconds
from foreshock_console.records import Case
from foreshock_console.sentences import sentence, tag_label
from foreshock_console.site import Asset, Site
from foreshock_console.site.agents import Trouble
from foreshock_console.site.assets import NO_STATE
from foreshock_console.wording import counted, duration, figure, listed, with_units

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
    "recording": Condition("idle", "No bundle", "Only its fixed limits and its waveforms are watched, if it has any."),
    NO_STATE: Condition("caution", "No state", "Its agent has not said how well it is watched."),
}
_AGENT_LABELS: dict[Trouble, str] = {"offline": "Agent offline", "silent": "Agent silent", "no_input": "No input"}


def condition(site: Site, asset: Asset) -> Condition:
    reported = _reported(asset)
    if unknown := why_unknown(site, asset):
        return unknown._replace(why=f"{unknown.why} Last heard: {reported.label.lower()}.")
    if (rivals := site.rival_agents(asset)) and reported.level not in ("alarm", "blind"):
        return Condition("caution", "Name used twice", f"Agents {listed(rivals)} each report a machine of this name.")
    return reported


def watch(site: Site, asset: Asset) -> Condition:
    """Whether it is being watched, whatever is seen."""
    return why_unknown(site, asset) or health(asset)


def why_unknown(site: Site, asset: Asset) -> Condition | None:
    """Why its last report says nothing of the present, if that is so."""
    if site.broker_problem:
        return Condition("blind", "Unknown", "The console has no broker.")
    if not asset.heard and asset.state.health != NO_STATE:
        return Condition("blind", "Not reported", "No agent reports it any more.")
    agent = site.agent_of(asset)
    if agent and (trouble := site.agents.trouble(agent)):
        return Condition("blind", _AGENT_LABELS[trouble], f"{agent_sentence(agent, trouble)} Nothing is watching.")
    return None


def agent_sentence(name: str, trouble: Trouble) -> str:
    predicates = {"offline": "is offline", "silent": "has fallen silent", "no_input": "has lost its sensors' broker"}
    return f"Agent {name} {predicates[trouble]}."


def health(asset: Asset) -> Condition:
    """Whether the monitor can see, by its own report."""
    state = asset.state
    if state.health == "sensor_fault":
        faults = listed([f"{name} is {fault}" for name, fault in state.faults.items()]) or "A sensor has failed"
        if state.wmd is None and state.threshold is not None:
            return Condition("blind", "Sensor fault", f"{faults}. Nothing is being scored.")
        others = _dulled_in_short(asset) or "The other sensors are still watched."
        return Condition("caution", "Sensor fault", f"{faults}. {others}")
    if state.health == "out_of_range":
        why = f"Outside the trained range: {listed(state.out_of_range)}. If that is its new normal, retrain."
        return Condition("caution", "Out of range", why)
    if state.health == "ok" and state.dulled:
        return Condition("caution", "Watched in part", _dulled_in_short(asset))
    if asset.repaired_while_running:
        return Condition("idle", "Settling", "A repair was reported. It is watched again once it has settled.")
    return _HEALTH.get(state.health) or Condition("caution", state.health.replace("_", " ").capitalize())


def tag_words(asset: Asset, name: str) -> tuple[str | None, str | None]:
    """Its description and its units, from whichever message had them."""
    published = asset.sensors.sensors.get(name) if asset.sensors else None
    description = units = None
    for known in (published, asset.state.tags.get(name), asset.tags.get(name)):
        if known:
            description, units = description or known.description, units or known.units
    return description, units


def dulled_sentences(asset: Asset) -> list[str]:
    sentences = []
    for name, step in asset.state.dulled.items():
        description, units = tag_words(asset, name)
        label = tag_label(name, description)
        if step is None:
            sentences.append(f"{label} is not watched: no step in it would be found.")
        else:
            least = with_units(figure(step), units)
            sentences.append(f"{label} is watched less keenly: only a step of {least} or more would be found.")
    return sentences


def newer_reading(asset: Asset, case: Case) -> Reading | None:
    """Of an open case's first sensor, if one has come since its last message."""
    published, message = asset.sensors, case.latest
    if case.is_open and published and message.first_tag and seconds(published.time) >= seconds(message.time):
        return published.sensors.get(message.first_tag)
    return None


def case_sentence(asset: Asset, case: Case, trend: str = "") -> str:
    return sentence(case.latest, newer_reading(asset, case), trend)


def alarm_sentence(asset: Asset, trend: str = "") -> str:
    standing = [case for case in asset.open_cases if case.is_standing]
    if not standing:
        return "The score is over its threshold."
    others = f" And {counted(len(standing) - 1, 'more finding')}." if len(standing) > 1 else ""
    return case_sentence(asset, standing[0], trend) + others


def shelved_sentence(asset: Asset) -> str:
    until, now = asset.state.shelved_until, asset.now
    shelved = sum(case.is_shelved for case in asset.cases.values())
    if shelved:
        return "A finding is shelved." if shelved == 1 else f"{shelved} findings are shelved."
    if until is None:
        return ""
    left = "" if now is None else f" for another {duration(seconds(until) - now, asset.state.clock)}"
    fault = " The score is still over its threshold." if asset.state.is_over_threshold else ""
    return f"Its alarms are held back{left}.{fault}"


def _reported(asset: Asset) -> Condition:
    state, seeing = asset.state, health(asset)
    if state.alarm:
        return Condition("alarm", "Alarm", alarm_sentence(asset))
    if any(case.is_standing and not case.is_alarm for case in asset.cases.values()):
        return Condition("alarm", "Open finding", alarm_sentence(asset))  # a stop clears the alarm, not the fault
    if seeing.level in ("blind", "caution"):
        return seeing
    if state.shelved_until is not None or any(case.is_shelved for case in asset.cases.values()):
        return Condition("shelved", "Shelved", shelved_sentence(asset))
    if asset.fault_outlasts_shelve and seeing.level == "normal":
        return Condition("caution", "Fault stands", "The shelve has ended, and the score is still over its threshold.")
    notices = [case for case in asset.open_cases if not case.is_alarm] if asset.cases else []
    if notices and seeing.level == "normal":
        return seeing._replace(why=f"Notice: {case_sentence(asset, notices[0])}")
    return seeing


def _dulled_in_short(asset: Asset) -> str:
    dulled = list(asset.state.dulled)
    if len(dulled) > 1:
        return f"{listed(dulled)} are watched less keenly."
    return "".join(dulled_sentences(asset))
