"""Where each row stands in its failure cycle. This looks ahead, so it serves as labels and never as input."""

import dataclasses
from functools import cached_property

import numpy as np

from foreshock_agent.bundle.spec import Preprocessing
from foreshock_kernels.arrays import Flags, Ints, Records
from foreshock_kernels.records import DOWN, MONITORED
from foreshock_trainer.data.dataset.timeline import Timeline


@dataclasses.dataclass(frozen=True)
class Cycles:
    """A cycle ends with a failure's first row, or unfinished with its unit's last row. Durations are rows."""

    timeline: Timeline
    phases: Ints
    cycle: Ints
    ends: Ints
    finished: Flags
    horizon: int
    lead: int
    monitored: Flags

    def only(self, rows: Flags) -> "Cycles":
        """The same cycles, with nothing to learn from outside `rows`."""
        return dataclasses.replace(self, monitored=self.monitored & rows)

    @cached_property
    def failure_rows(self) -> Ints:
        return self.ends[self.finished]

    @cached_property
    def remaining(self) -> Ints:
        """Rows until the cycle ends, by failure or not."""
        return self.timeline.slots[self.ends[self.cycle]] - self.timeline.slots

    @cached_property
    def horizon_stops(self) -> Ints:
        """For each row, the first that is a whole horizon later or in another cycle."""
        slots, stops = self.timeline.slots, np.empty(len(self.timeline), np.int64)
        for unit in self.timeline.units:
            stops[unit] = unit.start + np.searchsorted(slots[unit], slots[unit] + self.horizon)
        return np.minimum(stops, self.ends[self.cycle] + 1)

    @cached_property
    def doomed(self) -> Flags:
        """Rows with a failure at most one horizon away."""
        return self.finished[self.cycle] & (self.remaining <= self.horizon)

    @cached_property
    def healthy(self) -> Flags:
        return self.monitored & ~self.doomed

    @cached_property
    def warnable(self) -> Flags:
        """Rows where a raise would be neither too early nor too late."""
        return self.monitored & self.doomed & (self.remaining >= self.lead)

    @cached_property
    def deadlines(self) -> Ints:
        """For each failure, the monitored row one minimum lead before it, or -1 if there is none."""
        in_time = np.flatnonzero(self.finished[self.cycle] & (self.remaining >= self.lead))
        last_in_time = np.full(len(self.ends), -1)
        last_in_time[self.cycle[in_time]] = in_time  # of a cycle's rows, the last one assigned stays
        rows = last_in_time[self.finished]
        return np.where((rows >= 0) & self.monitored[rows], rows, -1)


def find_cycles(spec: Preprocessing, timeline: Timeline, trace: Records) -> Cycles:
    phases = np.ascontiguousarray(trace["phase"])
    down = phases == DOWN
    was_down = np.roll(down, 1)
    was_down[timeline.unit_starts[:-1]] = False
    onsets = down & ~was_down
    last_rows_of_units = timeline.unit_starts[1:] - 1
    ends = np.union1d(np.flatnonzero(onsets), last_rows_of_units)
    return Cycles(
        timeline=timeline,
        phases=phases,
        cycle=np.searchsorted(ends, np.arange(len(timeline))),
        ends=ends,
        finished=onsets[ends],
        horizon=max(spec.grid.rows(spec.horizon), 1),
        lead=max(spec.grid.rows(spec.min_lead), 1),
        monitored=phases == MONITORED,
    )
