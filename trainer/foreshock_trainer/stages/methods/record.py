"""What a bundle records of the rows it was trained on, and finding those rows again."""

import zlib
from pathlib import Path

import numpy as np

from foreshock_agent.bundle.spec import Spec, Training
from foreshock_kernels.arrays import Flags
from foreshock_trainer.data.history import History, unit_slices
from foreshock_trainer.data.settings.options import TrainOptions

# The list itself is for one history, so --like does not repeat it. `retrain` asks for it again.
EXCLUDED_BY = "excluded_by"


def training_record(spec: Spec, history: History, options: TrainOptions) -> Training:
    return Training(
        start=float(history.times.min()),
        end=float(history.times.max()),
        rows=len(history.times),
        failures=int((history.failed & ~np.append(False, history.failed[:-1])).sum()),
        unit_marks=tuple(_unit_marks(spec, history)) if _needs_marks(spec) else (),
        options=options.stated() | ({EXCLUDED_BY: Path(options.exclude).name} if options.exclude else {}),
    )


def share_trained_on(spec: Spec, history: History, start: float) -> float:
    """Of the rows from `start` on."""
    return float(rows_trained_on(spec, history)[history.times >= start].mean())


def rows_trained_on(spec: Spec, history: History) -> Flags:
    record = spec.training
    seen: Flags = (history.times >= record.start) & (history.times <= record.end) & (record.rows > 0)
    if _needs_marks(spec):
        seen &= np.repeat(np.isin(_unit_marks(spec, history), record.unit_marks), np.diff(history.unit_starts))
    return seen


def _needs_marks(spec: Spec) -> bool:
    """Counters start again in each life and each file, so there a period does not tell which rows are meant."""
    return spec.clock == "counter"


def _unit_marks(spec: Spec, history: History) -> list[str]:
    """A checksum of each unit's first row."""
    columns = [history.columns.index(name) for name in spec.detector.weights]
    firsts = (history.values[unit.start, columns] for unit in unit_slices(history.unit_starts))
    return [f"{zlib.crc32(np.nan_to_num(row).astype('<f4').tobytes()):08x}" for row in firsts]
