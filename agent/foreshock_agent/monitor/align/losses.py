"""The samples that an asset did not use, and its recent trouble with time and delivery."""

from typing import Literal

import msgspec

# `gap`, `backlog` and `ahead` count rows; the others count samples, and are also causes of an unused sample.
Trouble = Literal["late", "ahead", "wild", "surplus", "invalid", "gap", "backlog"]

# As long as other passing problems are shown. A backlog that was waited for cost nothing, and is shown briefly.
SHOWN_SECONDS, BACKLOG_SHOWN_SECONDS = 600.0, 10.0


class Incident(msgspec.Struct):
    """Trouble of one kind that has recurred without a pause. `first` and `last` are event times."""

    first: float
    last: float
    noted_at: float
    count: int = 0
    columns: set[int] = set()
    worst_lag: float = 0.0


class Incidents(dict[Trouble, Incident]):
    def note(self, trouble: Trouble, first: float, last: float, now: float, count: int = 1) -> Incident:
        incident = self.recent(trouble, now) or Incident(first, last, now)
        incident.first, incident.last = min(incident.first, first), max(incident.last, last)
        incident.count, incident.noted_at, self[trouble] = incident.count + count, now, incident
        return incident

    def recent(self, trouble: Trouble, now: float) -> Incident | None:
        shown = BACKLOG_SHOWN_SECONDS if trouble == "backlog" else SHOWN_SECONDS
        if trouble in self and now - self[trouble].noted_at >= shown:
            del self[trouble]
        return self.get(trouble)
