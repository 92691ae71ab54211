"""The part of the Python API that needs only the edge install: see docs/python.md."""

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import Bundle, load_bundle
from foreshock_agent.messages.finding import Finding
from foreshock_agent.monitor import AssetState, Event, Monitor

__all__ = ["AssetState", "Bundle", "Event", "Finding", "InputError", "Monitor", "load_bundle"]
