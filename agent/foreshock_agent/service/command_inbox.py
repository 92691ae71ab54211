"""Where commands come in: the output broker's `command` topics, and the Sparkplug node."""

from foreshock_agent.mqtt.node_connection import NodeConnection
from foreshock_agent.mqtt.packets import Received
from foreshock_agent.mqtt.publisher import Topics
from foreshock_agent.runtime.answers import BY_MQTT, BY_SPARKPLUG


class CommandInbox:
    """Gives each command the topic by which the fleet knows it, in its place among the samples."""

    def __init__(self, topics: Topics, node: NodeConnection | None, enabled: bool) -> None:
        # One filter for all assets, since hosted brokers allow a client few.
        self.subscriptions = {topics.command("+"): 1} if enabled else {}
        self._before, _, self._after = topics.command("+").partition("+")
        self._node = node

    def gathered(self, messages: list[Received]) -> list[Received]:
        """The output broker's messages, and then the node's commands."""
        if not self.subscriptions:
            return messages
        marked = [self._mark(each) if each[0].endswith(self._after) else each for each in messages]
        commands = self._node.take_commands() if self._node else []
        return marked + [(BY_SPARKPLUG + asset, payload, retained, 0, False) for asset, payload, retained in commands]

    def _mark(self, message: Received) -> Received:
        topic, *_ = message
        if not topic.startswith(self._before):
            return message
        return BY_MQTT + topic[len(self._before) : -len(self._after)], *message[1:]
