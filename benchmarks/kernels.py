"""`scan`, as the agent and the trainer call it, beside NumPy and River, on simulated rows and one thread."""

import collections
import itertools
import re
import time

import numba
import numpy as np
from river.anomaly import HalfSpaceTrees
from threadpoolctl import threadpool_limits

from benchmarks.kernel_twins import BatchTwin, RowTwin, detector, healthy_rows
from benchmarks.timing import print_table, spread
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_agent.monitor.score.compiled import NO_TRACE
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_kernels import calibration, statistics, wmd
from foreshock_kernels.records import TRACE
from foreshock_kernels.scan import scan

SENSORS, REPEATS = (8, 61, 300), 5
BATCH_CELLS, STEPS, TREE_STEPS = 2_000_000, 4000, 1000
COMPARED = slice(-300, None)  # the twins start their means differently, which has faded by then
# Packed double arithmetic on x86 and on 64-bit Arm.
VECTOR_INSTRUCTION = re.compile(r"\bv?(?:add|sub|mul|div|fmadd\d*)pd\b|\bf(?:add|sub|mul|div|mla)\s+v\d+\.2d")


def cpu_seconds(work):
    start = time.thread_time()
    work()
    return time.thread_time() - start


def each(step, rows):
    return lambda: collections.deque(map(step, rows), 0)


def in_turn(works, rows):
    """[work, repeat], in microseconds a row."""
    return np.transpose([[1e6 * cpu_seconds(work) / rows for work in works] for _ in range(REPEATS)])


def as_the_agent(sensors):
    bundle, rows, slots = Bundle(detector(sensors)), healthy_rows(sensors, STEPS), itertools.count()
    scorer, twin, trees = Scorer(bundle, "asset"), RowTwin(bundle.kernel_model), HalfSpaceTrees()

    def step(row):
        scorer.score_row(next(slots), 0.0, row)

    scores = [(step(row), scorer.memory.state[0]["score"], twin.score(row))[1:] for row in rows]
    np.testing.assert_allclose(*np.transpose(scores[COMPARED]), rtol=1e-4)
    ours, theirs = in_turn([each(step, list(rows)), each(twin.score, list(rows))], STEPS)
    named = [dict(enumerate(row)) for row in (0.5 + twin.scaled(rows[:TREE_STEPS]) / 4).tolist()]
    (river,) = in_turn([each(lambda row: (trees.score_one(row), trees.learn_one(row)), named)], TREE_STEPS)
    return sensors, spread(ours), spread(theirs), spread(theirs / ours, 2), spread(river), spread(river / ours, 2)


def as_the_trainer(sensors):
    bundle, rows = Bundle(detector(sensors)), healthy_rows(sensors, BATCH_CELLS // sensors)
    model, slots, twin = bundle.kernel_model, np.arange(len(rows)), BatchTwin(bundle.kernel_model)

    def scores():
        trace = np.zeros(len(rows), TRACE)
        assert scan(model, new_memory(bundle.spec, model), slots, rows, trace, NO_TRACE[1], 0, len(rows)) == len(rows)
        return trace["score"]

    works = [scores, lambda: twin.scores(rows)]
    np.testing.assert_allclose(*(work()[COMPARED] for work in works), rtol=1e-4)
    ours, theirs = in_turn(works, len(rows))
    # Nothing can be faster than reading the rows once, from a table too large for any cache.
    large = np.tile(rows, (16, 1))
    (reading,) = in_turn([large.view(np.int64).max], len(large))
    speeds = spread(rows[0].nbytes / reading / 1e3), spread(ours / reading)
    return sensors, spread(ours), spread(theirs), spread(theirs / ours, 2), *speeds


def vector_loops(function, *arguments):
    """Compiled afresh and alone, since numba cannot show the code of a kernel that it loaded from its cache."""
    fastmath = getattr(function, "targetoptions", {}).get("fastmath", False)
    fresh = numba.njit(getattr(function, "py_func", function), error_model="numpy", fastmath=fastmath, _nrt=False)
    signature = tuple(map(numba.typeof, arguments))
    fresh.compile(signature)
    loops = re.findall(r"^(\.LBB0_\d+):\n((?:[^\n:]*\n)*?)\s+(?:j\w+|b\.\w+)\s+\1$", fresh.inspect_asm(signature), re.M)
    counts = [count for _, body in loops if (count := len(VECTOR_INSTRUCTION.findall(body)))]
    return function.__name__, len(counts), sum(counts)


def instruction_rows():
    bundle, vector = Bundle(detector(SENSORS[0])), np.ones(2)
    model, matrix = bundle.kernel_model, np.eye(2)
    arguments = model, new_memory(bundle.spec, model), 0, vector, matrix, vector
    rows = [vector_loops(getattr(statistics, name), *arguments) for name in ("change", "drift", "spread", "level")]
    return [*rows, vector_loops(calibration.max_norm, vector, vector), vector_loops(wmd.distance, matrix, vector)]


@threadpool_limits.wrap(1)
def main():
    header = ["Sensors, a row at a time", "scan, µs a row", "NumPy", "Ratio", "River's HalfSpaceTrees", "Ratio"]
    print_table(header, map(as_the_agent, SENSORS))
    header = ["Sensors, in batch", "scan, µs a row", "NumPy", "Ratio", "Memory, GB/s", "scan beside one read"]
    print_table(header, map(as_the_trainer, SENSORS))
    print_table(["Kernel", "Inner loops with vector arithmetic", "Such instructions in them"], instruction_rows())


if __name__ == "__main__":
    main()
