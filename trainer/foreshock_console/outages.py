"""Follows each loss of watch from its start to its end, for the notifications and the weekly report."""

from collections import defaultdict

from foreshock_console.conditions import agent_sentence, watch
from foreshock_console.records import Outage
from foreshock_console.site import Asset, Site
from foreshock_console.wording import counted, listed

# A shorter loss, such as an agent's restart, is shown on the page but neither kept nor sent.
GRACE_SECONDS = 30.0
ALIVE_SECONDS = 15.0  # between notes that the console is running
_ALIVE = "alive"


class OutageLog:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._open = {outage.asset: outage for outage in site.store.recent(Outage)}
        self._brief: dict[str, Outage] = {}  # those that are still within their grace
        self._alive_at = site.store.moment(_ALIVE)

    def update(self) -> list[Outage]:
        """Gives those that have just outlasted their grace."""
        site, now = self._site, self._site.timer.time()
        self._note_alive(now)
        present = {outage.asset: outage for outage in self._present(now)}
        self._brief = {key: self._brief.get(key, each) for key, each in present.items() if key not in self._open}
        for key, outage in list(self._open.items()):
            if key not in present and self._is_known_to_be_over(outage):
                outage.ended_at = now
                site.store.put(self._open.pop(key), now)
        lasting = []
        for key, brief in self._brief.items():
            if now - brief.began_at >= GRACE_SECONDS:
                outage = self._open[key] = present[key]
                outage.began_at = brief.began_at
                site.store.put(outage, now)
                lasting.append(outage)
        return lasting

    def _note_alive(self, now: float) -> None:
        """A gap in these notes is a time in which the console was off, or its computer asleep."""
        store, alive_at = self._site.store, self._alive_at
        if alive_at is not None and now - alive_at > ALIVE_SECONDS + GRACE_SECONDS:
            store.put(Outage("console", "", "The console was off.", "Nobody could be called.", [], alive_at, now), now)
        if alive_at is None or abs(now - alive_at) >= ALIVE_SECONDS:
            self._alive_at = now
            store.put_moment(_ALIVE, now)

    def _present(self, now: float) -> list[Outage]:
        """Each cause once: a dead agent is one loss, however many machines it has."""
        site = self._site
        if site.broker_problem or site.refused_topics:
            why = site.broker_problem or f"It refused the subscription to {listed(site.refused_topics)}."
            return [Outage("broker", "", "The console cannot hear the agents.", why, [], now)]
        troubled, found = site.agents.troubled(), []
        orphans: dict[str, list[Asset]] = defaultdict(list)
        for asset in site.assets.values():
            agent = site.agent_of(asset)
            if agent in troubled:
                orphans[agent].append(asset)
            elif (seeing := watch(site, asset)).level == "blind":
                title = f"{asset.name} is not watched: {seeing.label.lower()}."
                found.append(Outage("asset", asset.name, title, seeing.why, _areas([asset]), now))
        for agent, trouble in troubled.items():
            names = [asset.name for asset in orphans[agent]]
            why = f"Nothing is watching {counted(len(names), 'machine')}: {listed(names)}." if names else ""
            found.append(Outage("agent", agent, agent_sentence(agent, trouble), why, _areas(orphans[agent]), now))
        return found

    def _is_known_to_be_over(self, outage: Outage) -> bool:
        """While a larger loss hides it, it stays open, so that it is not sent again afterwards."""
        site = self._site
        if outage.kind == "broker":
            return True
        if site.refused_topics or not site.is_up_to_date:
            return False
        asset = site.assets.get(outage.name) if outage.kind == "asset" else None
        return asset is None or site.agents.trouble(site.agent_of(asset)) is None


def _areas(assets: list[Asset]) -> list[str]:
    return sorted({asset.state.area for asset in assets if asset.state.area})
