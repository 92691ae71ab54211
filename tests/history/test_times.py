from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history import (
    ReadOptions,
    history_from_frame,
    parse_time_option,
    read_history,
    sampling_step,
)
from support.histories import TAGS, TIMES, assert_is_the_table, column, read, reports, wide, write


def epoch(moment):
    return int(moment.replace(tzinfo=UTC).timestamp())


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.000000000Z",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d-%H.%M.%S",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y年%m月%d日 %H:%M",
        "%y/%m/%d %H:%M",
        "%d.%m.%y %H:%M",
        "%d. Okt. %Y %H:%M Uhr",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y  %I:%M\u202f%p",
        "%d-%b-%y %H:%M:%S",
        "%d%b%Y:%H:%M:%S",
        "%A, %B %dth, %Y at %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%H:%M %d/%m/%Y",
    ],
)
def test_date_spellings(tmp_path, pattern):
    assert_is_the_table(read(tmp_path, wide(lambda moment: moment.strftime(pattern), separator=";")))


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        *(("ts", lambda t, scale=10**power: str(epoch(t) * scale)) for power in (0, 3, 6, 9)),
        ("logged", lambda t: str(epoch(t))),
        ("Time", lambda t: f"{serial(t):.5f}"),
        ("time", lambda t: f"{t + timedelta(hours=5.5)}+05:30"),
        ("time", lambda t: f"{t - timedelta(hours=4)} EDT"),
        ("Date,Time", lambda t: f"{t:%d.%m.%Y,%H:%M}"),
        ("Time,Date", lambda t: f"{t:%I:%M %p,%Y-%m-%d}"),
        ("Date,Time", lambda t: f"{t:%Y%m%d,%H:%M:%S}"),
        ("Date,Time", lambda t: f"{serial(t) // 1},{serial(t) % 1:.8f}"),
        ("Exported,Sampled", lambda t: f"2024-01-15 08:00,{t}"),
        ("Day,Timestamp", lambda t: f"{t.date()},{t}"),
    ],
)
def test_other_ways_to_give_the_time(tmp_path, header, spell):
    assert_is_the_table(read(tmp_path, wide(spell, header=(header, *TAGS))))


def test_seconds_on_a_stopwatch_stay_a_counter(tmp_path):
    history = read(tmp_path, "time,a\n40000.5,1\n40001,2\n40001.5,3\n")
    assert (history.clock, sampling_step(history)) == ("counter", 0.5)


def test_two_likely_time_columns_need_the_flag(tmp_path):
    content = wide(lambda t: f"{t},{t + timedelta(seconds=9)}", header=("Source time,Server time", *TAGS))
    with pytest.raises(InputError, match="--time"):
        read(tmp_path, content)
    assert_is_the_table(read(tmp_path, content, time="source TIME"))


def test_rows_are_counted_only_where_that_is_allowed(tmp_path):
    content = "Cycle time,a\n3,1\n5,2\n4,3\n"
    with pytest.raises(InputError, match="--time"):
        read(tmp_path, content)
    assert read(tmp_path, content, allow_row_numbers=True).times.tolist() == [0, 1, 2]


def test_times_of_day_alone_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 2.*no date"):
        read(tmp_path, wide(lambda t: f"{t:%H:%M}"))


def test_day_or_month_first_is_settled_by_the_flag_or_another_file(tmp_path):
    content = "time,a\n05/06/2023 10:00,1\n05/06/2023 11:00,2\n"
    with pytest.raises(InputError, match=r"row 2.*2023-06-05.*2023-05-06.*--date-order"):
        read(tmp_path, content)
    assert read(tmp_path, content, date_order="mdy").times[0] == epoch(datetime(2023, 5, 6, 10))
    later = write(tmp_path, "time,a\n13/06/2023 10:00,3\n", "later.csv")
    assert read_history([tmp_path], ReadOptions()).times[0] == epoch(datetime(2023, 6, 5, 10))
    with pytest.raises(InputError, match="does not exist with --date-order mdy"):
        read_history([later], ReadOptions(date_order="mdy"))


def test_mixed_date_orders_are_refused(tmp_path):
    with pytest.raises(InputError, match="row 2 has the day first"):
        read(tmp_path, "time,a\n13/06/2023,1\n06/14/2023,2\n")


def test_one_broken_time_is_reported_and_many_are_refused(tmp_path):
    assert reports(read(tmp_path, wide().replace("00:05:00", "00:65:00")), "no readable time", "row 5")
    with pytest.raises(InputError, match=r"row 8.*not a time"):
        read(tmp_path, wide().replace(" 00:2", " 00:7"))


@pytest.mark.parametrize("stray", ["1970-01-01", "2203-10-18", "2024-10-18"])
def test_a_stray_date_is_refused_with_its_row(tmp_path, stray):
    with pytest.raises(InputError, match=f"row 5: the time {stray}"):
        read(tmp_path, wide().replace("2023-10-18 00:05", f"{stray} 00:05"))


def test_a_long_shutdown_is_no_stray_date():
    times = 1.7e9 + 60 * np.r_[0:500, 400_000:400_500]
    assert len(history_from_frame({"time": times, "x": np.ones(1000)}, ReadOptions()).times) == 1000


@pytest.mark.parametrize("start", [datetime(2023, 10, 28, 22), datetime(2023, 3, 25, 22)])
@pytest.mark.parametrize("minutes", [20, 60])
@pytest.mark.parametrize("layout", ["wide", "newest first", "sorted as text", "long", "units"])
def test_local_time_across_a_clock_change(tmp_path, start, minutes, layout):
    times = [epoch(start) + 60 * minutes * row for row in range(15)]
    local = [f"{datetime.fromtimestamp(time, ZoneInfo('Europe/Prague')):%F %R}" for time in times]
    rows = [f"{time},{row}" for row, time in enumerate(local)]
    lines = {
        "wide": ["time,a", *rows],
        "newest first": ["time,a", *rows[::-1]],
        "sorted as text": ["time,a", *sorted(rows, key=lambda row: row[:16])],
        "long": ["tag,time,value", *(f"{tag},{row}" for row in rows for tag in "ab")],
        "units": ["unit,time,a", *(f"{unit},{row}" for unit in "AB" for row in rows)],
    }[layout]
    history = read(tmp_path, "\n".join(lines), timezone="europe/prague", unit="unit" if layout == "units" else None)
    assert history.times[-15:].tolist() == times
    assert (column(history, "a")[-15:], history.problems) == (list(range(15)), ())


def test_a_time_that_the_zone_skipped_is_refused(tmp_path):
    content = "time,a\n2023-03-26 01:30,1\n2023-03-26 02:30,2\n"
    with pytest.raises(InputError, match=r"row 3.*never showed"):
        read(tmp_path, content, timezone="Europe/Prague")
    assert read(tmp_path, content, timezone="+01:00").times[0] == epoch(datetime(2023, 3, 26, 0, 30))
    with pytest.raises(InputError, match="Did you mean Europe/Prague"):
        read(tmp_path, content, timezone="Prague")


def test_until_is_exclusive_and_local(tmp_path):
    assert read(tmp_path, wide(), until="2023-10-18T00:05").times.tolist() == TIMES[:3]
    assert len(read(tmp_path, wide(), until="2023-10-18 00:05", timezone="Asia/Tokyo").times) == 3
    with pytest.raises(InputError, match="no row lies before --until"):
        read(tmp_path, wide(), until="2023-10-17")


@pytest.mark.parametrize(
    ("text", "clock"), [("soon", "utc"), ("12", "utc"), ("1/2/2023", "utc"), ("2023-10-17", "counter")]
)
def test_a_bad_time_option_names_its_flag(text, clock):
    with pytest.raises(InputError, match="--from"):
        parse_time_option(text, clock, ReadOptions(), "--from")


def step_of(**times_by_tag):
    times = np.concatenate(list(times_by_tag.values()))
    tags = [tag for tag, own in times_by_tag.items() for _ in own]
    return sampling_step(history_from_frame({"time": 1.7e9 + times, "tag": tags, "value": times}, ReadOptions()))


def test_the_sampling_step_sees_through_jitter_gaps_offsets_and_on_change_tags():
    random = np.random.default_rng(0)
    ticks = 60.0 * np.r_[0:300, 900:1200]
    assert step_of(a=ticks + random.uniform(-8, 8, 600)) == 60
    assert step_of(a=ticks, b=ticks + 7, c=ticks + 31.5) == 60
    assert step_of(a=ticks, b=random.uniform(0, 72000, 40), c=random.uniform(0, 72000, 900)) == 60
    assert step_of(a=ticks[random.random(600) < 0.4], b=ticks[random.random(600) < 0.3]) == 60
    assert step_of(a=ticks * 47 / 60) == 47
