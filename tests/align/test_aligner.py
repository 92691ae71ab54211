"""What holds of the whole aligner on any feed."""

import math

import msgspec
import numpy as np
import pytest

from foreshock_agent.bundle.spec import Grid
from foreshock_agent.monitor.align import stored
from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.align.rules import Rules

COLUMNS = ["a", "b", "c", "d", "failed"]


def new_aligner():
    rules = Rules(Grid(1.0), len(COLUMNS), hold_rows=[3] * 4)
    rules.averages = True
    rules.failure_holds = True
    return Aligner(rules)


def awkward_feed(seed):
    """The arrival, time and values of two gateways' messages. The second is fast, disordered and off in its clock."""
    rng = np.random.default_rng(seed)
    offset = int(rng.choice([0, 40, -40]))
    disorder = int(rng.choice([0, 6]))
    step = int(rng.choice([0, 30, -900]))
    messages = []
    for second in np.arange(0, 90, 0.5).tolist():
        time = 5000 + second + (step if second > 60 else 0)
        values = np.where(rng.random(5) < 0.2, np.nan, rng.integers(0, 2, 5))
        if second % 1 == 0 and not 30 < second < 40:
            messages.append((second, time, np.where([1, 1, 0, 0, 1], values, np.nan)))
        messages.append((second + rng.random() * disorder, time + offset, np.where([0, 0, 1, 1, 0], values, np.nan)))
    return sorted(messages, key=lambda message: message[0])


def restarted(aligner):
    state = msgspec.msgpack.decode(msgspec.msgpack.encode(stored.save(aligner)), type=stored.AlignerState)
    fresh = new_aligner()
    stored.restore(fresh, state, aligner.maker.closed_values, COLUMNS, COLUMNS)
    return fresh


def outcome(aligner, feed, restarts=False):
    rows = []
    for now, time, values in feed:
        aligner.add_row(time, values.copy(), now)
        aligner.tick(now)
        rows += aligner.take_rows()
        if restarts:
            aligner = restarted(aligner)
    aligner.flush()
    rows += aligner.take_rows()
    assert len(rows) > 60
    return [(slot, time, values.tobytes()) for slot, time, values in rows], aligner.losses.unused


@pytest.mark.parametrize("seed", range(6))
def test_a_restart_after_every_message_changes_nothing(seed):
    feed = awkward_feed(seed)
    assert outcome(new_aligner(), feed, restarts=True) == outcome(new_aligner(), feed)


@pytest.mark.parametrize("seed", range(12))
def test_a_message_taken_whole_gives_what_its_samples_give_one_by_one(seed):
    one_by_one = new_aligner()
    one_by_one._is_clock_in_question = lambda slot, samples: True
    feed = awkward_feed(seed)
    assert outcome(new_aligner(), feed) == outcome(one_by_one, feed)


def test_a_failure_stands_through_a_flag_of_bad_quality():
    aligner = new_aligner()
    for second, flag in enumerate([0.0, 0.0, 1.0, math.inf, 0.0]):
        aligner.add_row(second, np.array([1.0, 1.0, 1.0, 1.0, flag]), now=second)
    assert [values[-1] for _, _, values in aligner.take_rows()] == [0.0, 0.0, 1.0, 1.0, 0.0]


def test_samples_that_fit_no_column_never_reach_the_kernels():
    aligner = new_aligner()
    with pytest.raises(ValueError, match="5 values"):
        aligner.add_row(0.0, np.zeros(6), now=0.0)
    with pytest.raises(IndexError):
        aligner.add(0.0, 5, 1.0, now=0.0)
