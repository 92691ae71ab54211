"""Sparkplug B: the payload codec, and the edge node that mirrors each asset's state."""

from foreshock_agent.sparkplug.mirror import Mirror, MirrorSettings

__all__ = ["Mirror", "MirrorSettings"]
