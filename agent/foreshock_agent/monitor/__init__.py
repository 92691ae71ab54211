"""The I/O-free core: samples and the time go in, events come out."""

from foreshock_agent.bundle.spec import Grid
from foreshock_agent.messages.asset import AssetState, Event
from foreshock_agent.monitor.acquisition import Acquisition, Timing
from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.align.samples import BAD
from foreshock_agent.monitor.monitor import Monitor

__all__ = ["BAD", "Acquisition", "Aligner", "AssetState", "Event", "Grid", "Monitor", "Timing"]
