"""What the retained messages say of a site: its assets, what each runs, and what each one's agent allows."""

import time
from contextlib import suppress

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.publisher import Topics
from foreshock_agent.runtime.config import is_valid_name


class AssetFacts(msgspec.Struct):
    agent: str = ""
    model: str | None = None


class AgentFacts(msgspec.Struct):
    status: str
    share_recordings: bool = False
    deployments: bool = False


class Survey:
    """A broker may retain nothing, or hide it from this login. So an asset that is not known here is still asked."""

    def __init__(self, prefix: str) -> None:
        self.assets: dict[str, AssetFacts] = {}
        self.grew_at = time.monotonic()
        self._agents: dict[str, AgentFacts] = {}
        topics = Topics(prefix, "+")
        self.filters = (topics.state("+"), topics.status)

    def take(self, topic: str, payload: bytes) -> None:
        *_, name, kind = topic.split("/")
        known = len(self.assets) + len(self._agents)
        with suppress(ValueError, RecursionError):  # not an agent's message
            if kind == "status":
                self._agents[name] = msgspec.json.decode(payload, type=AgentFacts)
            elif is_valid_name(name):
                self.assets[name] = msgspec.json.decode(payload, type=AssetFacts)
        if len(self.assets) + len(self._agents) > known:
            self.grew_at = time.monotonic()

    def agent_of(self, asset: str) -> str:
        return self.assets.get(asset, AssetFacts()).agent

    def keeps_recordings_private(self, asset: str) -> bool:
        agent = self._online_agent(asset)
        return agent is not None and not agent.share_recordings

    def check_shares_recordings(self, asset: str) -> None:
        if self.keeps_recordings_private(asset):
            raise InputError(
                f"Agent {self.agent_of(asset)!r} does not share its recordings. "
                "Set `share_recordings: true` in its settings, and restart it."
            )

    def check_takes_bundles(self, asset: str) -> None:
        agent = self._online_agent(asset)
        if agent and not agent.deployments:
            raise InputError(
                f"Agent {self.agent_of(asset)!r} takes no bundles. "
                "Name your public key under `deploy_keys` in its settings, and restart it."
            )

    def why_silent(self, asset: str, topic_root: str) -> str:
        agent = self.agent_of(asset)
        if self._online_agent(asset):
            return (
                f"Agent {agent!r} is online, but does not answer for {asset!r}. "
                f"See that the broker's access list lets it, and this login, use {topic_root}/."
            )
        if agent in self._agents:
            return f"Agent {agent!r}, which runs {asset!r}, is offline. Run this again when it is back."
        known = ", ".join(map(repr, sorted(self.assets)[:10])) or "none"
        return (
            f"No agent answers for {asset!r}. Check the name and --topic-prefix, and that its agent runs with "
            f"`share_recordings` and `deploy_keys`. Assets known on this broker: {known}."
        )

    def _online_agent(self, asset: str) -> AgentFacts | None:
        agent = self._agents.get(self.agent_of(asset))
        return agent if agent and agent.status == "online" else None
