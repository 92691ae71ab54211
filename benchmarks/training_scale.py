"""`foreshock train` on a simulated year of 200 sensors at a row a minute, and on the paper mill (measured data)."""

import argparse
import dataclasses
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.commands import foreshock, run
from benchmarks.data_sets import MILL
from benchmarks.timing import print_table
from foreshock_trainer.workflows.demo.simulation import simulate_line
from support.commands import save

DAYS, SENSORS = 365, 200
MILL_FLAGS = "--failure y --horizon 60min --min-lead 6min --settle 20min --warning-time 20% --regime x28 --ignore x61"


def wide_line(days):
    """The demo's line, and more sensors that have nothing to do with its failures."""
    line = simulate_line(days, seed=0)
    noise = np.random.default_rng(0).standard_normal((len(line.times), SENSORS - len(line.columns)))
    others = (50 + lfilter([1], [1, -0.8], noise, axis=0)).round(3)
    names = (*line.columns, *(f"tag{number}" for number in range(others.shape[1])))
    return dataclasses.replace(line, columns=names, values=np.hstack([line.values, others]))


def measure(label, file, flags):
    """Beside a process in which polars only reads the file."""
    with tempfile.TemporaryDirectory() as name:
        elapsed, peak, output = foreshock("train", file, *flags.split(), "--out", Path(name) / "bundle")
    reading, reading_peak, _ = run("-c", f"import polars; polars.read_csv({str(file)!r}, infer_schema_length=10_000)")
    verdict = next(line for line in output.splitlines() if line.startswith("Verdict"))
    return label, f"{elapsed:.0f}", f"{peak:.2f}", f"{reading:.1f}", f"{reading_peak:.2f}", verdict


def rows(days, data):
    if (data / MILL).exists():
        yield measure("The mill", data / MILL, MILL_FLAGS)
    with tempfile.TemporaryDirectory() as name:
        file = save(wide_line(days), Path(name) / "history.csv")
        yield measure(f"{days:g} days, with no list of failures", file, "--ignore failed")
        yield measure(f"{days:g} days, with failures", file, "--failure failed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default="data", help="the folder with the public data sets")
    parser.add_argument("--days", type=float, default=DAYS)
    options = parser.parse_args()
    header = ["History", "Seconds", "Peak memory, GB", "polars reading it, s", "Its GB", ""]
    print_table(header, rows(options.days, options.data))


if __name__ == "__main__":
    main()
