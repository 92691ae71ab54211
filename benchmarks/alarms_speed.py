"""`foreshock alarms` on a million simulated rows, beside a process that only reads that file."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import foreshock, run
from benchmarks.timing import print_table, spread
from foreshock_trainer.workflows.demo.machines import LINE_OPTIONS as OPTIONS
from foreshock_trainer.workflows.demo.simulation import ROWS_A_DAY, simulate_line
from support.commands import save

ROWS, REPEATS = 10**6, 3
READERS = {
    "Our own reader": "from foreshock_trainer.data.history import *; "
    "read_history([FILE], ReadOptions(failure='failed'))",
    "pandas.read_csv": "import pandas; pandas.read_csv(FILE, parse_dates=['time'])",
    "polars.read_csv": "import polars; polars.read_csv(FILE, try_parse_dates=True)",
}


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        past, long = save(simulate_line(30, 0), folder / "past.csv"), folder / "long.csv"
        save(simulate_line(ROWS / ROWS_A_DAY, 1), long)
        need = ("--horizon", OPTIONS.horizon, "--min-lead", OPTIONS.min_lead, "--false-alarms", OPTIONS.false_alarms)
        foreshock("train", past, "--failure", "failed", *need, "--out", folder / "line")
        opening = f"import pathlib; FILE = pathlib.Path({str(long)!r}); "
        runs = []
        for _ in range(REPEATS):
            elapsed, _, events = foreshock("alarms", folder / "line", long)
            runs.append([elapsed, *(run("-c", opening + code)[0] for code in READERS.values())])
    ours, *readers = np.transpose(runs)
    rows = [[f"foreshock alarms, {len(events.splitlines()):,} events", spread(ours), "-"]]
    rows += [[name, spread(times), spread(ours / times, 2)] for name, times in zip(READERS, readers, strict=True)]
    print_table([f"{ROWS:,} rows of 12 sensors", "Seconds", "alarms beside it"], rows)


if __name__ == "__main__":
    main()
