"""The banners: trouble with the watching itself, which every screen shows first."""

import re
from collections import Counter
from typing import Any

from foreshock_console.conditions import agent_sentence, health
from foreshock_console.site import Asset, Site
from foreshock_console.wording import counted, duration, listed

Json = dict[str, Any]

MAX_AGENT_NOTICES = 3  # of each kind: more would push the findings off the screen


def notices(site: Site, asset: Asset | None = None) -> list[Json]:
    """The worst first. On an asset's page, other assets' lesser problems are left out."""
    if site.broker_problem:
        found = [_notice("blind", "No connection to the broker. New alarms cannot be shown.", site.broker_problem)]
    else:
        found = [*_refusals(site), *_lost_agents(site), *_shared_names(site), *_agents_problems(site, asset)]
    if failures := site.notification_problems:
        found.append(_notice("caution", "Notifications are not being delivered.", *failures.values()))
    own_problems = (site.store.damage, site.store.problem, *site.remarks)
    return found + [_notice("caution", text) for text in own_problems if text]


def _refusals(site: Site) -> list[Json]:
    if not site.refused_topics:
        return []
    refused = f"It refused the subscription to {listed(site.refused_topics)}. Check its access list."
    return [_notice("blind", "The broker withholds messages from the console.", refused)]


def _lost_agents(site: Site) -> list[Json]:
    troubled = site.agents.troubled()
    if not troubled:
        return []
    machines = Counter(site.agent_of(asset) for asset in site.assets.values())
    if len(troubled) > MAX_AGENT_NOTICES:
        unwatched = _unwatched(sum(machines[name] for name in troubled))
        return [_notice("blind", f"Agents {listed(list(troubled))} are lost.", unwatched)]
    found = []
    for name, trouble in troubled.items():
        details = [_unwatched(machines[name])]
        if trouble == "silent":
            details.append(f"Its last heartbeat was {duration(site.agents.silence(name))} ago.")
        if trouble == "no_input":
            details += [text for text in site.agents.known[name].status.problems if not text.startswith("Asset ")]
        found.append(_notice("blind", agent_sentence(name, trouble), *details))
    return found


def _unwatched(count: int) -> str:
    return f"Nothing is watching {counted(count, 'machine')}." if count else "Machines may be unwatched."


def _shared_names(site: Site) -> list[Json]:
    shared = {name: rivals for name, asset in site.assets.items() if (rivals := site.rival_agents(asset))}
    if not shared:
        return []
    agents = sorted(set().union(*shared.values()))
    advice = f"Agents {listed(agents)} overwrite each other's state. Give each machine a name of its own."
    return [_notice("caution", f"More than one agent reports {listed(list(shared))}.", advice)]


def _agents_problems(site: Site, asset: Asset | None) -> list[Json]:
    troubled = sorted((name, problems) for name in site.agents.known if (problems := _problems(site, name, asset)))
    found = [
        _notice("caution", f"Agent {name} has {counted(len(problems), 'problem')}.", *problems)
        for name, problems in troubled[:MAX_AGENT_NOTICES]
    ]
    if more := [name for name, _ in troubled[MAX_AGENT_NOTICES:]]:
        found.append(_notice("caution", f"There are also problems at {listed(more)}."))
    return found


def _problems(site: Site, agent: str, asset: Asset | None) -> list[str]:
    """An asset's page leaves out those of other agents and assets, and its own, which its summary gives."""
    problems = site.agents.known[agent].status.problems
    if site.agents.trouble(agent) or (asset and site.agent_of(asset) != agent):
        return []
    if asset is None:
        return [text for text in problems if not _is_in_a_row(site, text)]
    own = f"Asset {asset.name!r}"
    relevant = (text for text in problems if text.startswith(own) or not text.startswith("Asset "))
    return [text for text in relevant if not text.endswith(asset.state.problems)]


def _is_in_a_row(site: Site, problem: str) -> bool:
    """A machine's row already calls for attention, and its page has the words. A banner would outrank the alarms."""
    named = re.match(r"Asset '(.*?)': ", problem)
    asset = site.assets.get(named[1]) if named else None
    if asset is None:
        return False
    return problem.endswith(asset.state.problems) and health(asset).level in ("blind", "caution")


def _notice(level: str, title: str, *details: str) -> Json:
    return {"level": level, "title": title, "details": details}
