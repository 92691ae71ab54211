"""The samples that an asset did not use, and its recent trouble with time and delivery."""

from typing import Literal

import msgspec

# `gap`, `backlog` and `ahead` count rows; the others count samples, and are also causes of an unused sample.
Trouble = Literal["late", "ahead", "misdated", "surplus", "invalid", "gap", "backlog"]

MISDATED = "wild"  # the published name of the cause, for a sample whose time is far off
SHOWN_SECONDS = 600.0  # as long as other passing problems are shown
BACKLOG_SHOWN_SECONDS = 10.0  # a backlog that was waited for cost nothing


class Incident(msgspec.Struct):
    """Trouble of one kind that has recurred without a pause. `first` and `last` are event times."""

    first: float
    last: float
    noted_at: float
    count: int = 0
    columns: set[int] = set()
    worst_lag: float = 0.0


class Losses:
    def __init__(self) -> None:
        self.unused: dict[str, int] = {}  # samples, by cause; it survives a restart
        self.total = 0  # of unused samples since this was made
        self.incidents: dict[Trouble, Incident] = {}

    def count(self, cause: str, samples: int = 1) -> None:
        self.unused[cause] = self.unused.get(cause, 0) + samples
        self.total += samples

    def drop_misdated(self, column: int, now: float) -> None:
        self.count(MISDATED)
        self.note("misdated", 0.0, 0.0, now).columns.add(column)

    def note(self, trouble: Trouble, first: float, last: float, now: float, count: int = 1) -> Incident:
        """Add to the recent incident of this kind, or begin one."""
        incident = self.recent(trouble, now) or Incident(first, last, now)
        incident.first = min(incident.first, first)
        incident.last = max(incident.last, last)
        incident.count += count
        incident.noted_at = now
        self.incidents[trouble] = incident
        return incident

    def recent(self, trouble: Trouble, now: float) -> Incident | None:
        """The incident of this kind that is still to be shown. An older one is forgotten."""
        shown = BACKLOG_SHOWN_SECONDS if trouble == "backlog" else SHOWN_SECONDS
        incident = self.incidents.get(trouble)
        if incident and now - incident.noted_at >= shown:
            del self.incidents[trouble]
            return None
        return incident
