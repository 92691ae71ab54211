"""The WMD kernels beside the same sums in NumPy, on simulated samples and one thread."""

import collections
import re

import numba
import numpy as np
from river.anomaly import HalfSpaceTrees
from threadpoolctl import threadpool_limits

from benchmarks.timing import print_table, seconds, spread
from foreshock_kernels import wmd, wmd_batch

WINDOW, STEPS, TREE_STEPS, BATCH_ROWS, REPEATS = 10, 50_000, 2000, 10**6, 7
# Packed double arithmetic on x86 and on 64-bit Arm.
VECTOR_INSTRUCTION = re.compile(r"\bv?(?:add|sub|mul|fmadd\d*)pd\b|\bf(?:add|sub|mul|mla)\s+v\d+\.2d")


def problem(sensors, rows):
    rng = np.random.default_rng(sensors)
    samples = rng.standard_normal((rows, sensors))
    return samples, rng.dirichlet(np.ones(sensors)), np.cov(samples[: 10 * sensors].T)


def whitening_of(weights, covariance):
    return np.linalg.solve(np.linalg.cholesky(covariance), np.diag(weights))


def numpy_step(weights, covariance):
    """A running sum over a ring, so its cost does not depend on the window either."""
    whitening = whitening_of(weights, covariance) / WINDOW
    ring, running, count = np.zeros((2 * WINDOW, len(weights))), np.zeros(len(weights)), 0

    def step(sample):
        nonlocal running, count
        oldest = ring[count % (2 * WINDOW)]
        running += sample - 2 * ring[(count + WINDOW) % (2 * WINDOW)] + oldest
        oldest[:] = sample
        count += 1
        return np.linalg.norm(whitening @ running)

    return step


def numpy_batch(samples, weights, covariance):
    sums = np.cumsum(samples, axis=0)
    differences = sums[2 * WINDOW :] - 2 * sums[WINDOW:-WINDOW] + sums[: -2 * WINDOW]
    whitened = differences @ (whitening_of(weights, covariance).T / WINDOW)
    return np.sqrt(np.einsum("ij,ij->i", whitened, whitened))


def microseconds_each(step, samples):
    return 1e6 * seconds(lambda: collections.deque(map(step, samples), 0)) / len(samples)


def streaming_row(sensors):
    samples, weights, covariance = problem(sensors, STEPS)
    rows, named = list(samples), [dict(enumerate(row)) for row in (0.5 + samples[:TREE_STEPS] / 10).tolist()]
    steps, trees = (wmd.streaming_wmd(weights, covariance, WINDOW), numpy_step(weights, covariance)), HalfSpaceTrees()
    np.testing.assert_allclose(*([step(row) for row in rows[:100]][2 * WINDOW :] for step in steps))
    ours, theirs = np.transpose([[microseconds_each(step, rows) for step in steps] for _ in range(REPEATS)])
    river = [microseconds_each(lambda row: (trees.score_one(row), trees.learn_one(row)), named) for _ in range(3)]
    return "Streaming step", sensors, spread(ours), spread(theirs), spread(theirs / ours), 10, spread(river)


def batch_row(sensors, target):
    arguments = problem(sensors, BATCH_ROWS)
    works = (lambda: wmd_batch.batch_wmd(*arguments, WINDOW), lambda: numpy_batch(*arguments))
    np.testing.assert_allclose(works[0]()[2 * WINDOW :], works[1](), rtol=1e-7)
    ours, theirs = np.transpose([[1e6 * seconds(work) / BATCH_ROWS for work in works] for _ in range(REPEATS)])
    return "Batch", sensors, spread(ours), spread(theirs), spread(theirs / ours), target, "-"


def vector_instructions(kernel, *arguments):
    """Compiled afresh, since numba cannot show the code of a kernel that it loaded from its cache."""
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
    signature = tuple(map(numba.typeof, arguments))
    fresh.compile(signature)
    return kernel.__name__, len(VECTOR_INSTRUCTION.findall(fresh.inspect_asm(signature)))


@threadpool_limits.wrap(1)
def main():
    rows = [streaming_row(8), streaming_row(61), batch_row(8, 10), batch_row(61, 5)]
    print_table(["Work", "Sensors", "Kernel, µs a row", "NumPy", "Ratio", "Target", "River's HalfSpaceTrees"], rows)
    matrix, vector = np.eye(2), np.ones(2)
    counts = [vector_instructions(kernel, matrix, vector) for kernel in (wmd.slide, wmd.distance)]
    counts.append(vector_instructions(wmd_batch.block_distances, matrix, matrix, vector))
    print_table(["Kernel", "Vector instructions in its machine code"], counts)


if __name__ == "__main__":
    main()
