"""The readings as CSV: a line for each row."""

from typing import BinaryIO

import numpy as np
import polars as pl

from foreshock_kernels.arrays import Ints
from foreshock_trainer.data.history.export import time_cells, unit_cells, write_header
from foreshock_trainer.report.explain.readings import Readings

_DIGITS = 7


def write_table(readings: Readings, rows: Ints, out: BinaryIO) -> None:
    spec, timeline = readings.bundle.spec, readings.timeline
    unit = ["unit"] if any(timeline.unit_names) else []
    sensors = [name + suffix for name in spec.sensor_names for suffix in ("", " expected")]
    names = write_header(["time", *unit, "wmd", "threshold", "alarm", *sensors], out)
    for page in readings.pages(rows):
        trace = readings.trace[page.rows]
        scored = np.where(np.isnan(trace["score"]), np.nan, trace["threshold"])
        columns = [time_cells(timeline.times[page.rows], spec.clock)]
        columns += [unit_cells(timeline.unit_names, timeline.unit_starts, page.rows) for _ in unit]
        columns += [pl.Series(own, nan_to_null=True).round_sig_figs(_DIGITS) for own in (trace["score"], scored)]
        columns.append(pl.Series(trace["alarm"].astype(np.int8)))
        for value, expected in page.bands[:, :, :2].transpose(1, 2, 0):
            columns += [
                pl.Series(value, nan_to_null=True),
                pl.Series(expected, nan_to_null=True).round_sig_figs(_DIGITS),
            ]
        out.write(pl.DataFrame(dict(zip(names, columns, strict=True))).write_csv(include_header=False).encode())
