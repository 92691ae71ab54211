"""GDCPD beside ruptures on a long simulated series: time, accuracy, and growth with length.

Eight sensors of white noise; about every 2,000 rows, three of them step by 1 to 3 standard deviations.
All are told the number of changes. A hit is a change with an answer within 5 rows.
"""

import argparse
import time
from functools import partial

import numpy as np
import ruptures
from threadpoolctl import threadpool_limits

from benchmarks.jump_diffusion import TOLERANCE
from benchmarks.timing import print_table, seconds, spread
from foreshock_trainer.maths.changes import find_changes

SENSORS, SPACING = 8, 2000


def stepped_series(n_rows, seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((n_rows, SENSORS))
    rows = np.arange(SPACING // 2, n_rows, SPACING)
    rows += rng.integers(-SPACING // 4, SPACING // 4, len(rows))
    for row in rows:
        values[row:, rng.choice(SENSORS, 3, replace=False)] += rng.choice([-1, 1], 3) * rng.uniform(1, 3, 3)
    return values, rows


def gdcpd(values, count):
    return [change.row for change in find_changes(values, count)]


def peer(search, values, count):
    return search().fit(values).predict(n_bkps=count)[:-1]


METHODS = {
    "GDCPD": gdcpd,
    "Window, every 5th row (its default)": partial(peer, partial(ruptures.Window, 100)),
    "Window, every row": partial(peer, partial(ruptures.Window, 100, jump=1)),
    # Binseg is quadratic: a finer grid takes too long to repeat.
    "Binseg, every 10th row": partial(peer, partial(ruptures.Binseg, jump=10)),
}


def measure(method, values, rows):
    """Seconds, and each change's distance from the nearest answer."""
    start = time.perf_counter()
    found = method(values, len(rows))
    return time.perf_counter() - start, np.abs(np.subtract.outer(rows, found)).min(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    series = [stepped_series(arguments.rows, seed) for seed in range(arguments.repeats)]
    find_changes(series[0][0][:SPACING])  # warm up

    runs = [{name: measure(method, *one) for name, method in METHODS.items()} for one in series]
    table = []
    for name in METHODS:
        errors = np.concatenate([run[name][1] for run in runs])
        times = [run[name][0] for run in runs]
        ratios = [run[name][0] / run["GDCPD"][0] for run in runs]
        hits, exact = f"{np.mean(errors <= TOLERANCE):.0%}", f"{np.mean(errors == 0):.0%}"
        table.append([name, spread(times), spread(ratios), hits, exact])
    title = f"{arguments.rows:,} rows x {SENSORS} sensors"
    print_table([title, "Seconds", "Times GDCPD's", "Hits", "On the exact row"], table)

    growth, counts = [], []
    for values, rows in series:
        short = seconds(partial(find_changes, values[: len(values) // 10]))
        growth.append(seconds(partial(find_changes, values)) / short)
        counts.append(f"{len(find_changes(values))} of {len(rows)}")
    header = ["GDCPD choosing the count", "Time for 10 times the rows", "Changes reported"]
    print_table(header, [[title, spread(growth), ", ".join(counts)]])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
