"""Each part of the aligner by itself. tests/monitor/test_delivery.py tries them together, on whole feeds."""

import math

import numpy as np
import pytest

from foreshock_agent.bundle.spec import Grid
from foreshock_agent.monitor.align.clocks import STEADY_ROWS, Clocks
from foreshock_agent.monitor.align.early_rows import EarlyRows
from foreshock_agent.monitor.align.further_samples import FurtherSamples
from foreshock_agent.monitor.align.late_samples import LateSamples
from foreshock_agent.monitor.align.losses import SHOWN_SECONDS, Losses
from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.row_buffer import RowBuffer
from foreshock_agent.monitor.align.row_maker import RowMaker
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import BAD, Samples
from foreshock_agent.monitor.align.sources import Sources

NAN = math.nan


class Parts:
    """Two sensors and a failure column on a grid of one second. The present is row 100, and all before it is closed."""

    def __init__(self):
        self.rules = Rules(Grid(1.0), columns=3, hold_rows=[3, 3])
        self.losses = Losses()
        self.present = Present(self.rules)
        self.present.start(0)
        self.present.advance(100, 100.0, now=100.0)
        self.sources = Sources(self.rules, self.present)
        self.maker = RowMaker(self.rules, self.sources, self.losses)
        self.maker.closed_slot = 99

    def row(self, slot, *messages):
        row = self.maker.open(slot, float(slot), now=float(slot))
        for time, values in messages:
            self.maker.put(row, time, samples(*values))
        return row

    def close(self, slot, *messages):
        self.maker.close(slot, self.row(slot, *messages), now=float(slot))
        return self.maker.closed_values.tolist()


def samples(*values):
    first = next(column for column, value in enumerate(values) if not math.isnan(value))
    return Samples(first, np.array(values[first:], float))


def same(values):
    return pytest.approx(values, nan_ok=True)


@pytest.fixture
def parts():
    return Parts()


def test_an_incident_grows_while_it_recurs_and_is_then_forgotten():
    losses = Losses()
    losses.note("late", 5.0, 6.0, now=0.0)
    incident = losses.note("late", 2.0, 3.0, now=10.0, count=4)
    assert (incident.first, incident.last, incident.count) == (2.0, 6.0, 5)
    assert losses.recent("late", 10.0 + SHOWN_SECONDS) is None
    assert not losses.incidents


def test_a_misdated_sample_is_counted_under_its_published_name():
    losses = Losses()
    losses.drop_misdated(column=1, now=0.0)
    assert losses.unused == {"wild": 1}


class TestRowMaker:
    def test_the_first_sample_is_the_value_and_the_last_stands_in_for_the_next_row(self, parts):
        assert parts.close(100, (100.2, [2.0, 5.0]), (100.1, [1.0]), (100.3, [3.0])) == same([1.0, 5.0, NAN])
        assert parts.close(101, (101.0, [NAN, 6.0])) == same([3.0, 6.0, NAN])
        assert parts.losses.unused == {"surplus": 1}

    def test_further_samples_are_averaged_into_the_next_row(self, parts):
        parts.rules.averages = True
        parts.close(100, (100.0, [1.0]), (100.2, [2.0]), (100.3, [BAD]), (100.4, [4.0]), (100.4, [9.0]))
        assert parts.close(101, (101.0, [6.0]))[0] == 4.0
        assert parts.losses.unused == {"repeated": 1}

    @pytest.mark.parametrize("seed", range(20))
    def test_the_average_is_that_of_each_times_first_sample_in_any_order_and_across_a_save(self, parts, seed):
        parts.rules.averages = True
        rng = np.random.default_rng(seed)
        times = (100 + rng.integers(0, 16, 40) / 40).tolist()
        messages = [(time, rng.normal(0, 1, 2).tolist()) for time in times]
        parts.close(100, *messages)
        parts.maker.further = FurtherSamples.of(parts.rules, parts.maker.further.by_column())

        by_time = dict(reversed(messages))
        further = [by_time[time] for time in sorted(by_time)[1:]]
        assert parts.maker.closed_values[:2].tolist() == by_time[min(times)]
        assert parts.close(101, (101.0, [5.0, 6.0]))[:2] == same(np.mean([*further, [5.0, 6.0]], axis=0))
        assert parts.losses.unused == {"repeated": 2 * (len(times) - len(by_time))}

    def test_further_samples_past_the_limit_are_counted_and_not_kept(self, parts):
        parts.rules.most_waiting_rows = 3
        parts.close(100, *[(100 + number / 100, [float(number)]) for number in range(10)])
        assert list(parts.maker.further.of_column(0).values()) == [1.0, 2.0, 3.0]
        assert parts.losses.unused == {"surplus": 6}

    def test_a_latched_value_holds_until_it_is_unlatched(self, parts):
        parts.maker.latch(np.array([0, 1]))
        assert parts.close(100, (100.0, [1.0])) == same([1.0, BAD, NAN])
        parts.maker.unlatch([1])
        assert parts.close(101) == same([1.0, NAN, NAN])

    @pytest.mark.parametrize(("before", "held"), [(0.0, 1.0), (NAN, NAN)])
    def test_a_failure_stands_only_in_a_column_that_also_sends_zeros(self, parts, before, held):
        parts.rules.failure_holds = True
        parts.close(100, (100.0, [1.0, 1.0, before]))
        parts.close(101, (101.0, [1.0, 1.0, 1.0]))
        assert parts.close(102, (102.0, [1.0, 1.0]))[2] == same(held)

    def test_a_row_no_longer_waits_for_a_column_that_has_stopped(self, parts):
        awaited = []
        for slot in range(100, 106):
            awaited.append(parts.row(slot).awaited)
            parts.close(slot, (float(slot), [1.0]))
        assert awaited == [3, 2, 2, 2, 1, 1]


class TestSources:
    def test_a_lag_is_learnt_and_forgotten_once_it_has_not_recurred(self, parts):
        parts.sources.note_samples(94, 94.0, samples(NAN, 1.0))
        assert [parts.sources.lag(column) for column in range(3)] == [0.0, 6.0, 0.0]
        parts.close(200)
        assert parts.sources.longest_lag == 6.0
        parts.close(201)
        assert parts.sources.longest_lag == 0.0

    def test_disorder_counts_only_once_it_is_a_habit(self, parts):
        found = []
        for slot in (100, 110, 120):
            parts.present.advance(slot, float(slot), now=float(slot))
            parts.sources.note_samples(slot, float(slot), samples(1.0))
            parts.sources.note_samples(slot - 5, slot - 5.0, samples(1.0))
            found.append(parts.sources.disorder(0))
        assert found == [0.0, 0.0, 5.0]

    def test_missed_rows_are_those_of_a_plain_list_but_for_the_oldest(self, parts):
        heard = [slot for slot in range(100, 300) if np.random.default_rng(slot).random() < 0.5]
        for slot in heard:
            parts.close(slot, (float(slot), [1.0]))
        for slot in range(90, 310):
            if slot not in heard or slot > 270:
                assert parts.sources.was_missed(0, slot) == (slot not in heard)
        assert parts.sources.was_missed(0, heard[0])


class TestRowBuffer:
    @pytest.fixture
    def buffer(self, parts):
        early = EarlyRows(parts.rules, parts.present, parts.maker, parts.losses)
        return RowBuffer(parts.rules, parts.present, parts.sources, parts.maker, early, parts.losses)

    def test_an_incomplete_row_closes_once_the_present_has_left_it_behind(self, parts, buffer):
        buffer.rows[100] = parts.row(100, (100.0, [1.0]))
        for slot, closed in ((102, 99), (103, 100)):
            parts.present.advance(slot, float(slot), now=100.0)
            buffer.close_ready(now=100.0)
            assert parts.maker.closed_slot == closed

    @pytest.mark.parametrize(("lag", "closes_at"), [(0, 102.5), (8, 114.5)])
    def test_or_after_its_grace_and_the_lag_of_a_column_that_it_lacks(self, parts, buffer, lag, closes_at):
        parts.present.resumed_slot = 100
        parts.sources.expect_lag(1, lag)
        buffer.rows[100] = parts.row(100, (100.0, [1.0]))
        buffer.close_overdue(closes_at - 0.1)
        assert not parts.maker.rows
        buffer.close_overdue(closes_at)
        assert len(parts.maker.rows) == 1

    @pytest.mark.parametrize(("slot", "closed"), [(103, [100, 101, 102, 103]), (104, [104])])
    def test_a_short_gap_is_filled_and_a_long_one_reported(self, parts, buffer, slot, closed):
        parts.present.advance(slot, float(slot), now=100.0)
        buffer.rows[slot] = parts.row(slot, (float(slot), [1.0, 1.0, 0.0]))
        buffer.close_ready(now=100.0)
        assert [row[0] for row in parts.maker.rows] == closed
        assert ("gap" in parts.losses.incidents) == (len(closed) == 1)


class TestEarlyRows:
    @pytest.fixture
    def early(self, parts):
        return EarlyRows(parts.rules, parts.present, parts.maker, parts.losses)

    def test_one_row_beyond_a_gap_is_never_believed_but_two_are_after_the_grace(self, early):
        early.add(500, 500.0, samples(1.0), now=100.0)
        assert early.leap_if_overdue(now=200.0) is None
        early.add(501, 501.0, samples(1.0), now=100.0)
        assert early.leap_if_sure(now=100.0) is None
        assert early.leap_if_overdue(now=101.0) is None
        assert early.leap_if_overdue(now=103.0) == 501

    def test_an_advancing_present_takes_the_rows_that_it_passes_and_drops_those_out_of_reach(self, parts, early):
        for slot in (105, 200, 10**6):
            early.add(slot, float(slot), samples(1.0, 2.0), now=100.0)
        assert list(early.take_before(106, now=100.0)) == [105]
        assert list(early.rows) == [200]
        assert parts.losses.unused == {"wild": 2}


class TestLateSamples:
    @pytest.fixture
    def late(self, parts):
        parts.sources.note_samples(100, 100.0, samples(1.0))
        parts.close(100, (100.0, [1.0]))
        parts.close(101)
        parts.present.advance(102, 102.0, now=102.0)
        return LateSamples(parts.rules, parts.present, parts.sources, parts.maker, parts.losses)

    def test_a_sample_is_late_only_if_its_row_went_without_and_a_failure_still_acts(self, parts, late):
        recorded = []
        late.on_late = lambda *sample: recorded.append(sample)
        late.add(100, 100.0, samples(1.0, 2.0, 1.0), now=102.0)
        assert parts.losses.unused == {"repeated": 1, "late": 2}
        assert recorded == [(100.0, 1, 2.0), (100.0, 2, 1.0)]
        assert parts.close(102)[2] == 1.0

    @pytest.mark.parametrize(("first", "stepped_back"), [(-50, True), (50, False)])
    def test_a_burst_shows_a_step_back_only_if_it_cannot_be_a_repeat(self, late, first, stepped_back):
        for slot in range(first, first + 3):
            late.add(slot, float(slot), samples(1.0), now=102.0)
        assert not late.has_stepped_back(now=102.0)
        assert late.has_stepped_back(now=106.0) == stepped_back


class TestClocks:
    def verdicts(self, parts, clocks, skews):
        for turn, skew in enumerate(skews):
            now = 100.0 + turn
            parts.present.advance(round(now), now, now)
            yield clocks.watch(now + skew, samples(NAN, 1.0), now)

    def test_a_steady_skew_is_corrected_and_its_samples_are_handed_back(self, parts):
        clocks = Clocks(parts.rules, parts.present, parts.sources)
        assert list(self.verdicts(parts, clocks, [30.2] * (STEADY_ROWS + 1))) == [None] * STEADY_ROWS + [same(30.2)]
        correction = clocks.correct(30.2, move_others=False)
        assert clocks.offsets == [0.0, 30.0, 0.0]
        assert len(correction.skewed) == STEADY_ROWS

    def test_a_backlog_that_catches_up_is_no_offset(self, parts):
        clocks = Clocks(parts.rules, parts.present, parts.sources)
        assert not any(self.verdicts(parts, clocks, range(-90, -30, 3)))
