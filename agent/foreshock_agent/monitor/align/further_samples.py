"""A row's samples after each column's first. The kernels hold the rules, and this holds their arrays."""

import numpy as np

from foreshock_agent.monitor.align.losses import Losses
from foreshock_agent.monitor.align.rules import Rules
from foreshock_kernels.align.further import CHAIN, END, LEDGER, SAMPLE
from foreshock_kernels.arrays import Records

ByColumn = dict[int, dict[float, float]]  # each column's values, by time


class FurtherSamples:
    def __init__(self, rules: Rules) -> None:
        entry = rules.sensors, rules.most_waiting_rows, rules.averages, rules.failure_holds, 0, 0, 0
        self._ledger = np.array([entry], LEDGER)
        self._chains = np.zeros(rules.columns, CHAIN)
        self._chains["newest"] = END
        self._log = np.empty(0, SAMPLE)

    @classmethod
    def of(cls, rules: Rules, by_column: ByColumn) -> "FurtherSamples | None":
        if not by_column:
            return None
        further = cls(rules)
        entries: list[tuple[float, float, int]] = []
        for column, samples in by_column.items():
            newest = END
            for time in sorted(samples):
                entries.append((time, samples[time], newest))
                newest = len(entries) - 1
            further._chains[column] = newest, len(samples)
        further._log = np.array(entries, SAMPLE)
        further._ledger["filled"] = len(entries)
        return further

    def by_column(self) -> ByColumn:
        (columns,) = self._chains["length"].nonzero()
        return {column: self.of_column(column) for column in columns.tolist()}

    def of_column(self, column: int) -> dict[float, float]:
        """Oldest first."""
        newest_first = []
        place, _ = self._chains.item(column)
        while place != END:
            time, value, place = self._log.item(place)
            newest_first.append((time, value))
        return dict(reversed(newest_first))

    def forget(self, column: int) -> None:
        self._chains[column] = END, 0

    def arrays(self, room_for: int = 0) -> tuple[Records, Records, Records]:
        """The ledger, the chains and the log, with room for so many more samples."""
        filled = self._ledger["filled"].item()
        if filled + room_for > len(self._log):
            longer = np.empty(2 * (filled + room_for), SAMPLE)
            longer.view(np.uint8)[: self._log.nbytes] = self._log.view(np.uint8)  # many times faster than by field
            self._log = longer
        return self._ledger, self._chains, self._log

    def count_unkept(self, losses: Losses) -> None:
        """After a kernel has run."""
        for cause in ("repeated", "surplus"):
            counter = self._ledger[cause]
            if count := counter.item():
                losses.count(cause, count)
                counter[0] = 0
