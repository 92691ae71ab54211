"""Sparkplug B topics: spBv1.0/GROUP/KIND/NODE, with /DEVICE after it for a device."""

from typing import NamedTuple

NAMESPACE = "spBv1.0"


class Topic(NamedTuple):
    group: str
    kind: str
    node: str
    device: str = ""

    def __str__(self) -> str:
        return "/".join(level for level in (NAMESPACE, *self) if level)


def parse_topic(topic: str) -> Topic | None:
    namespace, *levels = topic.split("/")
    return Topic(*levels) if namespace == NAMESPACE and len(levels) in (3, 4) and all(levels) else None
