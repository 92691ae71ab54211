"""GDCPD beside ruptures on the paper's simulated jump-diffusion paths (its appendix C).

Every method is told the number of jumps. A hit is a jump with an answer within 5 rows. GDCPD runs with its
defaults; each peer is given its best score, row by row, over the settings in `PEERS`.
"""

import argparse
from functools import partial

import numpy as np
import ruptures

from benchmarks.timing import print_table
from foreshock_trainer.maths.changes import find_changes

TOLERANCE = 5
RATE, VOLATILITY = 0.18, 0.1
JUMP_TO_NOISE = (0.02, 0.04, 0.06, 0.09, 0.18, 0.36)


def linear_path(rng, before, after, volatility, jump_mean, jump_spread, times=(5.7057,), end=10, dt=0.01):
    """The exact solution of dS = mu S dt + sigma S dW + S dJ. The drift changes at the first jump."""
    n_rows, jumps = round(end / dt), [int(np.ceil(time / dt)) for time in times]
    drift = np.where(np.arange(n_rows) < jumps[0], before, after)
    moves = (drift - volatility**2 / 2) * dt + volatility * np.sqrt(dt) * rng.standard_normal(n_rows)
    moves[jumps] += rng.normal(jump_mean, jump_spread, len(jumps))
    moves[0] = 0
    return np.exp(np.cumsum(moves)), jumps


def polynomial_path(rng, growth, trend, volatility, n_rows=1000, jump=500, dt=0.01):
    """Euler steps of dS = (a S (1 - S) + b t) dt + c sqrt(S) dW + 0.1 dJ, with one unit jump."""
    path = np.ones(n_rows)
    for row in range(1, n_rows):
        last = path[row - 1]
        drift = growth * last * (1 - last) + trend * row * dt
        noise = volatility * np.sqrt(max(last, 0) * dt) * rng.standard_normal()
        path[row] = last + drift * dt + noise + 0.1 * (row == jump)
    return path, [jump]


SCENARIOS = {
    "t_no": lambda rng: linear_path(rng, 0, 0, 0.1, 0.1, 0.1),
    "t_up": lambda rng: linear_path(rng, 0.1, 0.1, 0.1, 0.1, 0.1),
    "t_inv": lambda rng: linear_path(rng, 0.1, -0.05, 0.1, 0.1, 0.1),
    "t_down": lambda rng: linear_path(rng, 0.06, 0.06, 0.1, -0.1, 0.01),
    "p_no": lambda rng: polynomial_path(rng, 0.01, 0, 0.1),
    "p_up": lambda rng: polynomial_path(rng, 0.1, 0.041, 0.14),
    "MCP": lambda rng: linear_path(rng, 0.3, -0.4, 0.3, -0.1, 0.2, (0.2861, 1.0263, 1.5904, 2.6647), 4, 1e-3),
}
SWEEP = {
    f"JNR {ratio}": lambda rng, ratio=ratio: linear_path(rng, 0, 0, VOLATILITY, ratio * VOLATILITY / RATE, 0)
    for ratio in JUMP_TO_NOISE
}


def gdcpd(path, count):
    return [change.row for change in find_changes(path[:, None], count)]


def on_levels(search, path, count):
    return search().fit(path).predict(n_bkps=count)[:-1]


def on_differences(search, path, count):
    """A jump is one outlying difference, which takes two breaks to cut out: allow twice the answers."""
    return [row + 1 for row in on_levels(search, np.diff(path), 2 * count)]


def both_ways(*searches):
    return [partial(way, search) for search in searches for way in (on_levels, on_differences)]


PEERS = {
    "Window": [partial(on_levels, partial(ruptures.Window, width, jump=1)) for width in (4, 6, 10, 20)],
    "Binseg": both_ways(partial(ruptures.Binseg, min_size=1, jump=1)),
    "KernelCPD": both_ways(*(partial(ruptures.KernelCPD, kernel, min_size=1) for kernel in ("linear", "rbf"))),
}


def hit_rate(method, paths):
    hits = []
    for path, jumps in paths:
        found = method(path, len(jumps))
        hits += [any(abs(row - jump) <= TOLERANCE for row in found) for jump in jumps]
    return 100 * np.mean(hits)


def compare(name, simulate, seeds):
    paths = [simulate(np.random.default_rng(seed)) for seed in seeds]
    ours = hit_rate(gdcpd, paths)
    peers = [max(hit_rate(setting, paths) for setting in settings) for settings in PEERS.values()]
    return [name, *(f"{rate:.0f}%" for rate in (ours, *peers)), f"{ours - max(peers):+.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for title, cases in (("Scenario", SCENARIOS), ("Jump-to-noise ratio", SWEEP)):
        rows = [compare(name, simulate, seeds) for name, simulate in cases.items()]
        print_table([title, "GDCPD", *PEERS, "Points from the best peer"], rows)


if __name__ == "__main__":
    main()
