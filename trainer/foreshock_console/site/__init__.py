"""The site as last heard: its agents, its assets, their findings and the answers to them."""

from foreshock_console.site.assets import Asset
from foreshock_console.site.site import Site

__all__ = ["Asset", "Site"]
