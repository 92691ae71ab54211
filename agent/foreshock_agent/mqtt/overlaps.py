"""Tells the copies of a message apart, where several of a client's filters match its topic.

An MQTT 5 broker may send a copy for each filter. Each copy carries the identifier that its subscription was given
(section 3.8.2.1.2), so the one for the best filter is kept. A broker that sends one copy lists all the identifiers.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any
from zlib import crc32

from paho.mqtt.matcher import MQTTMatcher

_FIRST_IDENTIFIERS = 2**27  # half of the identifiers, so that counting on from any of these stays in range


class Overlaps:
    def __init__(self, subscriptions: Mapping[str, int]) -> None:
        """Identifiers rise from the best filter to the worst, and a higher QoS is better.

        They start from a checksum of the filters. What a session queued under other settings so has identifiers
        that are unknown here, and is never taken for a copy.
        """
        ranked = sorted((-subscriptions[topic], topic) for topic in overlapping(subscriptions))
        first = crc32(repr(ranked).encode()) % _FIRST_IDENTIFIERS + 1
        self.identifiers = {topic: number for number, (_, topic) in enumerate(ranked, first)}
        self._known = range(first, first + len(ranked))
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, identifier in self.identifiers.items():
            self._matcher[topic] = identifier
        self._refused: set[int] = set()

    def note_refused(self, topic: str) -> None:
        """No copy will come for this filter."""
        self._refused.add(self.identifiers.get(topic, 0))

    def is_copy(self, topic: str, identifiers: Collection[int]) -> bool:
        """Whether the message also comes for a better filter than those that it was sent for."""
        if not identifiers or not all(identifier in self._known for identifier in identifiers):
            return False
        best_carried = min(identifiers)
        return any(other < best_carried and other not in self._refused for other in self._matcher.iter_match(topic))


def overlapping(filters: Iterable[str]) -> set[str]:
    """The filters that share a topic with another one. Groups that agree so far are split, level by level."""
    found: set[str] = set()
    groups = [(0, [topic.split("/") for topic in filters])]
    while groups:
        depth, group = groups.pop()
        if len(group) < 2:
            continue
        by_level: dict[str | None, list[list[str]]] = {}
        for levels in group:
            by_level.setdefault(levels[depth] if depth < len(levels) else None, []).append(levels)
        if "#" in by_level:
            found.update("/".join(levels) for levels in group)
            continue
        ended = by_level.pop(None, [])
        if len(ended) > 1:
            found.update("/".join(levels) for levels in ended)
        any_level = by_level.pop("+", [])
        groups.append((depth + 1, any_level))
        groups += [(depth + 1, alike + any_level) for alike in by_level.values()]
    return found
