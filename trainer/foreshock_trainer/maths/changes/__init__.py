"""Gaussian derivative change-point detection (GDCPD): where a series changed, and in which sensors."""

from foreshock_trainer.maths.changes.search import Change, find_changes
from foreshock_trainer.maths.changes.strongest import strongest_change

__all__ = ["Change", "find_changes", "strongest_change"]
