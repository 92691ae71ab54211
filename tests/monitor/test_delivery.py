"""Feeds as real gateways send them: wrong clocks, batches, backlogs. Four sensors at 1 Hz, on a simulated clock."""

import json
from datetime import datetime

import msgspec
import numpy as np
import pytest

from foreshock_agent.api import Monitor
from foreshock_trainer.data.history import ReadOptions, read_history
from support.agents import expected_events
from support.bundles import START, default_spec, small_spec, write_small_bundle
from support.feeds import NAMES, Site, batched, plant_rows, streamed

ROWS = plant_rows(400, fault_at=300)
NEAR, FAR = NAMES[:2], NAMES[2:]  # two gateways' sensors; the fault is in the second's
LIVE_AND_REPLAYED = pytest.mark.parametrize("speed", [None, 200])
# With no slow means, a few rows that were lost at the start leave no trace in the events, and a fault is raised once.
SHORT_MEMORY = pytest.mark.parametrize("bundle", [small_spec], indirect=True)


@pytest.fixture(scope="module")
def bundle(tmp_path_factory, request):
    spec = getattr(request, "param", default_spec)
    return write_small_bundle(tmp_path_factory.mktemp("bundles") / "pm1", sensors=4, step=1.0, rul=False, spec=spec)


@pytest.fixture
def site(tmp_path, bundle):
    return lambda **settings: Site(tmp_path, bundle.path, **settings)


@pytest.fixture(scope="module")
def from_file(bundle):
    events = expected_events(bundle, ROWS)
    assert [event["state"] for event in events].count("raised") == 1
    return events


def seconds(event):
    return datetime.fromisoformat(event["time"]).timestamp() - START


def recorded(folder, site):
    site.fleet.flush_recordings()
    history = read_history([folder / "recordings" / "pm1"], ReadOptions())
    return [
        {"time": time} | dict(zip(history.columns, row, strict=True))
        for time, row in zip(history.times.tolist(), history.values.tolist(), strict=True)
    ]


@pytest.mark.parametrize("gateways", [[NAMES], [NEAR, FAR], [[name] for name in NAMES]])
def test_a_feed_in_good_order_alarms_with_the_deciding_sample_and_reports_nothing(site, from_file, gateways):
    run = site().run(*(streamed(ROWS, names) for names in gateways))
    assert run.events == from_file
    assert run.raised == [(pytest.approx(seconds(from_file[0]), abs=0.03), "x3")]
    assert (run.said, run.state.unused, run.state.lag) == (set(), {}, 0)


def test_a_seldom_sent_column_that_follows_its_row_delays_nothing(site, from_file):
    flags = streamed([{"time": row["time"], "y": 0} for row in ROWS[::7]], ["y"], delay=0.01)
    assert site().run(streamed(ROWS), flags).raised == [(pytest.approx(seconds(from_file[0]), abs=0.03), "x3")]


@LIVE_AND_REPLAYED
@pytest.mark.parametrize("offset", [5, -5, 12, -40, 180, -180, 3600, -86400 * 400])
def test_a_clock_offset_is_corrected_and_reported(site, from_file, offset, speed):
    run = site().run(streamed(ROWS, NEAR), streamed(ROWS, FAR, offset), speed=speed)
    assert run.events == from_file
    assert speed or run.raised[0][0] < 302
    assert run.has_said("'x3', 'x4' is", f"{abs(offset)} s {'ahead of' if offset > 0 else 'behind'}", "corrected")
    assert (run.state.health, run.state.lag) == ("ok", 0)


@pytest.mark.parametrize("offset", [5, -5, 180, -180])
def test_the_clock_that_agrees_with_the_agents_is_kept_even_if_heard_second(site, from_file, offset):
    run = site().run(streamed(ROWS, FAR, offset), streamed(ROWS, NEAR, delay=0.3))
    assert run.events == from_file
    assert run.has_said("The clock of 'x3', 'x4'")


@pytest.mark.parametrize("offset", [30, -30])
def test_a_clock_that_goes_wrong_and_is_set_right_is_followed(site, from_file, offset):
    run = site().run(streamed(ROWS, NEAR), streamed(ROWS, FAR, lambda at: offset * (100 <= at < 200)))
    assert run.events == from_file
    assert run.has_said("30 s")
    assert not any("clock" in problem for problem in run.problems.current())


@pytest.mark.parametrize("rate", [0.03, -0.03])
def test_a_drifting_clock_is_followed(site, rate):
    run = site().run(streamed(ROWS, NEAR), streamed(ROWS, FAR, lambda at: rate * at))
    assert run.raised == [(pytest.approx(303, abs=4), "x3")]
    assert seconds(run.events[0]) == pytest.approx(302, abs=5)
    assert run.healths == ["warming_up", "ok"]


@SHORT_MEMORY
def test_a_seldom_sent_failure_flag_takes_its_gateways_offset(site):
    rows = [row | {"y": 1} if index == 302 else row for index, row in enumerate(ROWS)]
    run = site().run(streamed(rows, NEAR), streamed(rows, [*FAR, "y"], offset=60))
    assert [(seconds(event), event["reason"]) for event in run.events[1:]] == [(302, "failure")]


def test_a_steady_delay_is_waited_out_where_clocks_are_not_corrected(site, from_file):
    run = site(correct_clocks=False).run(streamed(ROWS, NEAR), streamed(ROWS, FAR, delay=20), linger=0)
    assert run.events == from_file
    assert run.state.lag == pytest.approx(20, abs=1)


def test_the_python_monitor_corrects_an_offset_too(bundle, from_file):
    monitor = Monitor(bundle, "pm1")
    messages = sorted(streamed(ROWS, NEAR) + streamed(ROWS, FAR, 90), key=lambda message: message[0])
    events = [event for _, row in messages for event in monitor.feed(row["time"], row)]
    assert json.loads(msgspec.json.encode(events)) == from_file
    assert "90 s ahead" in monitor.state().problems[0]


@LIVE_AND_REPLAYED
@pytest.mark.parametrize("stagger", [0, 15])
def test_a_minute_of_each_tag_in_a_message_gives_the_events_of_a_file(site, from_file, stagger, speed):
    tags = [batched(streamed(ROWS, [name], delay=0.1 * n), 60, n * stagger) for n, name in enumerate(NAMES)]
    run = site().run(*tags, speed=speed, linger=1)
    assert run.events == from_file
    assert (run.state.unused, run.said, run.healths) == ({}, set(), ["warming_up", "ok"])


@SHORT_MEMORY
def test_batches_beside_a_stream_are_waited_for_once_seen(site, from_file):
    run = site().run(streamed(ROWS, NEAR), batched(streamed(ROWS, FAR, delay=5), 60), linger=1)
    assert run.events == from_file
    assert not run.has_said("clock")
    assert run.state.unused["late"] == 2 * 65  # their first message


def test_the_python_monitor_takes_a_minute_of_each_tag_too(bundle, from_file):
    monitor = Monitor(bundle, "pm1")
    parts = [(name, ROWS[start : start + 60]) for start in range(0, 400, 60) for name in NAMES]
    events = [event for name, rows in parts for row in rows for event in monitor.feed(row["time"], {name: row[name]})]
    assert json.loads(msgspec.json.encode([*events, *monitor.flush()])) == from_file


def test_a_lag_past_the_bound_is_reported_with_the_setting(site):
    run = site(max_lag="20s").run(streamed(ROWS, NEAR), batched(streamed(ROWS, FAR), 60))
    assert run.has_said("'x3', 'x4' came too late", "raise `max_lag`")
    assert run.state.unused["late"] > 400


def test_a_lagging_source_that_dies_holds_the_others_back_only_for_a_while(site):
    run = site().run(batched(streamed(ROWS[:100], NEAR), 20), streamed(ROWS, FAR))
    assert run.raised == [(pytest.approx(301, abs=1), "x3")]
    assert run.has_said("Not watching 'x1', 'x2'")


def test_messages_that_overtake_each_other_are_put_in_order_once_seen(site, from_file):
    rng = np.random.default_rng(1)
    run = site().run([(at + rng.uniform(0, 6), row) for name in NAMES for at, row in streamed(ROWS, [name])])
    assert run.events == from_file
    assert not run.has_said("clock")


def with_backlog(order, pause=0.0, first=270, last=330):
    """The link is down between two rows. Their backlog then leaves in `order`, after `pause`."""
    messages = streamed(ROWS)
    backlog, back = messages[first:last], messages[last][0] + pause
    spacing = 0.2 if order == "between" else 0.001
    resent = backlog[::-1] if order == "newest first" else backlog
    return messages[:first] + messages[last:], [(back + (n + 1) * spacing, row) for n, (_, row) in enumerate(resent)]


@LIVE_AND_REPLAYED
@pytest.mark.parametrize("order", ["oldest first", "newest first", "between"])
def test_a_backlog_behind_a_live_sample_is_waited_for(tmp_path, site, from_file, order, speed):
    run = site(record=True).run(*with_backlog(order), speed=speed)
    assert run.events == from_file
    assert recorded(tmp_path, run) == ROWS
    assert run.state.unused == {}


@pytest.mark.parametrize("order", ["oldest first", "newest first", "between"])
def test_a_backlog_that_comes_after_the_wait_is_recorded_and_its_gap_reported(tmp_path, site, order):
    run = site(record=True).run(*with_backlog(order, pause=10))
    assert recorded(tmp_path, run) == ROWS
    assert run.state.unused == {"late": 4 * 60}
    assert run.has_said("gap in scoring: 60 rows from 2026-01-01T00:04:30Z to 2026-01-01T00:05:29Z", "`grace`")


def test_one_backlog_does_not_make_later_rows_wait(site):
    live, backlog = with_backlog("newest first", pause=10, first=100, last=200)
    run = site().run([message for message in live if message[1]["time"] != START + 290], backlog)
    assert run.raised == [(pytest.approx(301, abs=1), "x3")]


@SHORT_MEMORY
def test_the_offset_of_a_gateway_that_sends_batches_is_corrected(site, from_file):
    run = site().run(streamed(ROWS, NEAR), batched(streamed(ROWS, FAR, offset=200), 30))
    assert run.events == from_file
    assert run.has_said("200 s ahead")


def test_stamps_in_the_future_that_are_not_corrected_are_reported(site):
    run = site(correct_clocks=False).run(streamed(ROWS, NEAR), streamed(ROWS, FAR, offset=60))
    assert run.has_said("'x3', 'x4' are stamped in the future")


def test_an_asset_that_only_records_keeps_a_late_backlog_too(tmp_path):
    run = Site(tmp_path, None, record={"sensors": NAMES, "step": "1s"}).run(*with_backlog("newest first", pause=10))
    assert recorded(tmp_path, run) == ROWS


def test_repeats_are_counted_apart_and_are_no_problem(site, from_file):
    run = site().run(streamed(ROWS), [(START + 150.5, row) for _, row in streamed(ROWS[130:151])])
    assert (run.events, run.state.unused, run.said, run.state.lag) == (from_file, {"repeated": 4 * 21}, set(), 0)
    assert run.fleet.counters()["samples_late"] == 4 * 21


def test_wild_times_are_counted_and_reported_but_not_recorded(tmp_path, site, from_file):
    wild = [
        (START + 50.5, ROWS[50] | {"time": "1999-01-01T00:00:00Z"}),
        (START + 60.5, ROWS[60] | {"time": START + 1e8}),
    ]
    run = site(record=True).run(streamed(ROWS), wild)
    assert (run.events, run.state.unused) == (from_file, {"wild": 8})
    assert run.has_said("timestamps are far off")
    assert recorded(tmp_path, run) == ROWS


def test_lasting_silence_is_a_problem_until_rows_come_again(site):
    run = site().run(streamed(ROWS[:50]), linger=60)
    assert run.state.health == "no_data"
    assert "Nothing is watched" in run.problems.current()[0]
    assert not any("Nothing is watched" in problem for problem in run.run(streamed(ROWS[110:130])).problems.current())


def test_whole_rows_that_come_by_the_minute_keep_a_steady_health(site, from_file):
    run = site().run(batched(streamed(ROWS), 60))
    assert (run.events, run.healths, run.said) == (from_file, ["warming_up", "ok"], set())


@pytest.mark.parametrize("cut", [3, 7, 130, 333])
def test_a_restart_keeps_offsets_lags_and_waiting_rows(site, cut):
    gateways = streamed(ROWS, NAMES[:1]), streamed(ROWS, FAR, -45), batched(streamed(ROWS, NAMES[1:2]), 20)
    whole = site().run(*gateways)
    run = site().run(*([each for each in gateway if each[0] < START + cut] for gateway in gateways), linger=0)
    run.restart()
    run.run(*([each for each in gateway if each[0] >= START + cut] for gateway in gateways))
    assert (run.events, run.state.unused) == (whole.events, whole.state.unused)
    assert run.events


def test_a_held_value_is_always_the_newest_sample(bundle):
    """A bad one that is not first in its row, and one of a second birth whose row has closed."""
    monitor, rows = Monitor(bundle), []
    monitor.on_row = lambda _, values: rows.append(values[0])

    def send(at, first):
        monitor.add_row(START + at, np.array([first, 20.0, 30.0, 40.0, 0.0]), START + at)

    monitor.latch(range(4), True)
    for at, first in [(0, 10.0), (0.2, np.inf), (1, np.nan), (2, np.nan), (3, np.nan), (4, 11.0), (5, 11.0)]:
        send(at, first)
    monitor.latch([0], False)
    monitor.latch([0], True)
    monitor.add(START + 1, 0, 11.0, START + 5.2)
    send(6, np.nan)
    monitor.flush()
    np.testing.assert_array_equal(rows, [10, np.nan, np.nan, np.nan, 11, 11, 11])
