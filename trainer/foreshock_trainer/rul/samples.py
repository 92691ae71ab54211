"""Training examples for the RUL model, read from the monitor's own memory."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.rul_model import feature_count
from foreshock_agent.bundle.spec import Rul, Spec
from foreshock_agent.monitor.rul import rul_window
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.offline.cycles import Cycles
from foreshock_trainer.offline.runs import visit_rows


@dataclass(frozen=True)
class Samples:
    """`remaining` runs to the cycle's end, in caps. It is the RUL where `failed`, and a lower bound elsewhere."""

    rows: Ints
    windows: NDArray[np.float32]
    remaining: Floats
    failed: Flags
    cycle: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Ints | Flags) -> "Samples":
        return Samples(*(getattr(self, name)[which] for name in self.__dataclass_fields__))

    @property
    def capped(self) -> Floats:
        return np.minimum(self.remaining, 1.0)

    @property
    def known(self) -> Flags:
        """An unfinished cycle still shows the capped RUL of rows more than a cap from its end."""
        return self.failed | (self.remaining >= 1.0)


def take_samples(spec: Spec, rul: Rul, cycles: Cycles, rows: Ints) -> Samples:
    spec = replace(spec, rul=rul)
    model = Bundle(spec).kernel_model
    windows = np.empty((len(rows), rul.steps, feature_count(rul)), np.float32)
    for index, memory in enumerate(visit_rows(spec, cycles.timeline, rows)):
        windows[index] = rul_window(model, memory)
    remaining = cycles.remaining[rows] * spec.grid.step / rul.cap
    return Samples(rows, windows, remaining, cycles.finished[cycles.cycle[rows]], cycles.cycle[rows])
