"""The first screen: which machine needs me?"""

import functools
import math
import re
from collections import Counter
from typing import Any

from foreshock_console.conditions import WORST_FIRST, Condition, condition, health
from foreshock_console.site import Asset, Site
from foreshock_console.wording import counted, duration, figure, listed, time_left

Json = dict[str, Any]

MAX_AGENT_NOTICES = 5  # more would push the machines off the screen


def overview(site: Site, search: str, limit: int) -> Json:
    judged = [(condition(site, asset), asset) for asset in site.assets.values()]
    found = sorted((each for each in judged if search.casefold() in each[1].name.casefold()), key=_urgency)
    return {
        "notices": notices(site),
        "counts": Counter(each.level for each, _ in judged),
        "found": len(found),
        "assets": [summary(asset, each) for each, asset in found[:limit]],
        "prefix": site.prefix,
    }


def summary(asset: Asset, judged: Condition) -> Json:
    state, now = asset.state, asset.now
    row: Json = {"name": asset.name, **judged._asdict()}
    if judged.level == "blind":  # its last numbers would pass for present ones
        return row
    if state.wmd is not None and state.threshold and state.threshold > 0:
        row["score"] = [figure(each, state.threshold) for each in (state.wmd, state.threshold)]
        row["ratio"] = round(min(state.wmd / state.threshold, 1e6), 2)
    if state.alarm:
        if (seeing := health(asset)).level != "normal":
            row["health"] = seeing.label
        if state.rul:
            row["left"] = time_left(state.rul)
        if asset.alarm and asset.alarm.raised is not None and now is not None and now > asset.alarm.raised:
            row["standing"] = f"for {duration(now - asset.alarm.raised, state.clock)}"
    return row


def notices(site: Site, asset: Asset | None = None) -> list[Json]:
    """Trouble with the watching itself, which every screen shows first. A dead agent is told of on all of them."""
    if site.broker_problem:
        return [_notice("blind", "No connection to the broker. New alarms cannot be shown.", site.broker_problem)]
    found = []
    if site.refused_topics:
        refused = f"It refused the subscription to {listed(site.refused_topics)}. Check its access list."
        found.append(_notice("blind", "The broker withholds messages from the console.", refused))
    if offline := sorted(name for name, agent in site.agents.items() if agent.status != "online"):
        count = sum(site.agent_of(each) in offline for each in site.assets.values())
        title = f"Agent {offline[0]} is offline." if len(offline) == 1 else f"Agents {listed(offline)} are offline."
        unwatched = f"Nothing watches {counted(count, 'machine')}." if count else "Machines below may be unwatched."
        found.append(_notice("blind", title, unwatched))
    troubled = sorted((name, problems) for name in site.agents if (problems := _problems(site, name, asset)))
    for name, problems in troubled[:MAX_AGENT_NOTICES]:
        found.append(_notice("caution", f"Agent {name} has {counted(len(problems), 'problem')}.", *problems))
    if more := [name for name, _ in troubled[MAX_AGENT_NOTICES:]]:
        found.append(_notice("caution", f"There are also problems at {listed(more)}."))
    return found + [_notice("caution", text) for text in (site.store.problem, site.unreadable) if text]


def _problems(site: Site, agent: str, asset: Asset | None) -> list[str]:
    """An asset's page leaves out those of other agents and assets, and its own, which its summary gives."""
    status = site.agents[agent]
    if status.status != "online" or (asset and site.agent_of(asset) != agent):
        return []
    if asset is None:
        return [text for text in status.problems if not _is_in_a_row(site, text)]
    own = f"Asset {asset.name!r}"
    relevant = (text for text in status.problems if text.startswith(own) or not text.startswith("Asset "))
    return [text for text in relevant if not text.endswith(asset.state.problems)]


def _is_in_a_row(site: Site, problem: str) -> bool:
    """A machine's row already calls for attention, and its page has the words. A banner would outrank the alarms."""
    named = re.match(r"Asset '(.*?)': ", problem)
    asset = named and site.assets.get(named[1])
    return bool(asset and problem.endswith(asset.state.problems) and health(asset).level in ("blind", "caution"))


def _notice(level: str, title: str, *details: str) -> Json:
    return {"level": level, "title": title, "details": details}


def _urgency(judged: tuple[Condition, Asset]) -> tuple[Any, ...]:
    """Alarms go by time left, then by their last event's score. A live score would shuffle rows under the pointer."""
    (level, _, _), asset = judged
    left, excess = math.inf, 0.0
    if level == "alarm":
        told = (asset.alarm and asset.alarm.latest) or asset.state
        left = asset.state.rul.median if asset.state.rul else math.inf
        excess = (told.wmd or 0.0) / (told.threshold or 1.0)
    return WORST_FIRST.index(level), not asset.state.alarm, left, -excess, _natural(asset.name)


@functools.lru_cache(maxsize=2**16)
def _natural(name: str) -> str:
    """So that pump2 comes before pump10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())
