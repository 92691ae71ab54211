"""`foreshock train` on a simulated year of 200 sensors at one row a minute, and on a tenth of it."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.commands import foreshock
from benchmarks.timing import print_table
from foreshock_trainer.demo.simulation import simulate_line
from support.commands import save

DAYS, SENSORS = 365, 200


def wide_line(days):
    """The demo's line, and more sensors that have nothing to do with its failures."""
    line = simulate_line(days, seed=0)
    noise = np.random.default_rng(0).standard_normal((len(line.times), SENSORS - len(line.columns)))
    others = (50 + lfilter([1], [1, -0.8], noise, axis=0)).round(3)
    names = (*line.columns, *(f"tag{number}" for number in range(others.shape[1])))
    return dataclasses.replace(line, columns=names, values=np.hstack([line.values, others]))


def measure(days):
    with tempfile.TemporaryDirectory() as name:
        file = save(wide_line(days), Path(name) / "history.csv")
        elapsed, peak, output = foreshock("train", file, "--failure", "failed", "--out", Path(name) / "line")
        verdict = next(line for line in output.splitlines() if line.startswith("Verdict"))
        return f"{days:g}", f"{file.stat().st_size / 1e6:.0f}", f"{elapsed:.0f}", f"{peak:.2f}", verdict


def main():
    print_table(["Days", "CSV, MB", "Seconds", "Peak memory, GB", ""], [measure(DAYS / 10), measure(DAYS)])


if __name__ == "__main__":
    main()
