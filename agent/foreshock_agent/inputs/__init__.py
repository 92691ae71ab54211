"""From MQTT messages, as plants publish them, to samples. Nothing here does I/O or reads a clock."""

from foreshock_agent.inputs.reader import Counters, Sink
from foreshock_agent.inputs.router import Router
from foreshock_agent.inputs.settings import InputSettings

__all__ = ["Counters", "InputSettings", "Router", "Sink"]
