"""The same table as loggers, recorders, instruments and web services write it."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_trainer.data.dataset.reading import stored_options
from foreshock_trainer.data.history import ReadOptions, read_history, sampling_step
from foreshock_trainer.data.history.table import REMEMBERED
from foreshock_trainer.data.settings.options import TrainOptions
from foreshock_trainer.data.settings.plan import make_plan
from support.histories import MOMENTS, ROWS, TAGS, TIMES, assert_is_the_table, column, read, reports, wide, write

BUNDLE = Path(__file__).parents[1] / "fixtures" / "bundle-v1" / "line"
A, B, C = TAGS
NAMES = ",".join(TAGS)


def table(above, line, hours=0, missing=""):
    """`line` is given the time `t` on a clock `hours` ahead of UTC, the period's `end`, row `n` and seconds `s`."""
    lines = [above]
    for n, (moment, row) in enumerate(zip(MOMENTS, ROWS, strict=True)):
        a, b, c = (missing if value is None else value for value in row)
        t = moment + timedelta(hours=hours)
        odd = t - timedelta(seconds=n * n * 5 % 290)
        fields = {"t": t, "end": t + timedelta(minutes=5), "odd": odd, "n": n + 1, "s": 300 * n, "ms": 300_000 * n}
        fields["filetime"] = (int(TIMES[n]) + 11_644_473_600) * 10**7
        lines.append(line.format(**fields, epoch=TIMES[n], a=a, b=b, c=c, v=f"{a},{b},{c}"))
    return "\n".join(lines) + "\n"


def tabs(text):
    return text.replace(",", "\t")


LABVIEW = (
    "LabVIEW Measurement,\nWriter_Version,2\nSeparator,Tab\nDate,2023/10/17\nTime,23:49:58.2\n***End_of_Header***,\n"
    ",\nChannels,3,,,\nSamples,8,8,8,\nDate,2023/10/17,2023/10/17,2023/10/17,\nTime,23:50:00,23:50:00,23:50:00,\n"
    "Y_Unit_Label,Celsius,Bars,Kilos,\nX_Dimension,Time,Time,Time,\nX0,0.0E+0,0.0E+0,0.0E+0,\n"
    "Delta_X,3.0E+2,3.0E+2,3.0E+2,\n***End_of_Header***,,,,\n"
)
STATION = '"TOA5","Mill","CR1000X","8","Std.07","CPU:mill.CR1X","4242","Table1"\n'
KEY = "Key   Name:Suffix   Trend Definitions Used\n" + "".join(
    f'"Point_{n}:","{tag}","","5 minutes"\n' for n, tag in enumerate(TAGS, 1)
)
KEYED = table(
    KEY + '"Date Range:","10/17/2023 00:00 - 10/18/2023 23:59"\n""\n"<>Date","Time","Point_1","Point_2","Point_3"',
    '"{t:%m/%d/%Y}","{t:%X}","{a}","{b}","{c}"',
    missing="No Data",
)
COUNTED = table(STATION + f"TIMESTAMP,RECORD,{NAMES}\nTS,RN,Deg C,Bars,Kilos\n,,Avg,Avg,Smp", '"{t}",{n},{v}', 0, "NAN")
OFFSET = table(f'"Plot Title: 7"\n"#","Date Time, GMT-05:00",{NAMES},End Of File', "{n},{t:%m/%d/%y %r},{v},Logged", -5)
STOPWATCH = table(f"Start time,2023-10-17,23:50:00\nEnd time,2023-10-18,00:25:00\nTime (s),{NAMES}", "{s},{v}")

FILES = {
    "title wider than the table": COUNTED,
    "the same through a spreadsheet": "".join(
        f"{line}{',' * (7 - line.count(','))}\n" for line in COUNTED.splitlines()
    ),
    "times of extremes": table(STATION + f"TIMESTAMP,{A},Oil_TMx,{B},Time of low,{C}", "{t},{a},{odd},{b},{odd},{c}"),
    "recorder's rows": tabs(
        table(
            "YREC\nModel,R20\nSerial No.,S5\nSampling Interval,5,min\nLimits,Input,High,Over,99999,Under,-99999\n"
            f"Ch,0001,0002,0003\nCh Id,,,\nTag,{NAMES}\nUnit,°C,bar,kg/h\nDecimals,2,1,1\nType,meas,meas,meas\nData",
            "{t:%Y/%m/%d %X}.000,{v}",
        )
    ),
    "recorder's worksheet": table(
        f"Viewer,,R3\nStart Time,,2023/10/17,23:50:00\n\n,,Ch.,CH1,CH2,CH3\n,,Tag,{NAMES}\nDate,Time,sec,,,",
        "{t:%Y/%m/%d,%X},0.000,{v}",
    ),
    "amplifier settings": table(
        "Model,L240\nSampling,5min\nStart time,2023-10-17,23:50:00\nAMP settings\nCH,Signal name,Input,Range,Span,,\n"
        + "".join(f'CH{n}," {tag}",TEMP,TC_K,200.0,0.0,degC\n' for n, tag in enumerate(TAGS, 1))
        + "Data\nNumber,Date&Time,ms,CH1,CH2,CH3,AlarmOut\nNO.,Time,ms,degC,V,V,A1234",
        "{n},{t:%Y/%m/%d %X},0,{v},LLLL",
        missing="BURNOUT",
    ),
    "device table and a column of offsets": table(
        "Gateway,Serial,Address,Device,Local ID,Type,Model,Interval,Since\nG1,77,10.0.0.2,Main,3,15,M5,5,2021-01-01\n\n"
        f",,Topic ID1,Topic ID2,Topic ID3\n,,1617,1621,1625\n\nUTC Offset (minutes),Local Time Stamp,{NAMES}",
        "-300,{t},{v}",
        -5,
    ),
    "device row that looks like data": table(f"Exported,Serial\n2023-11-01 08:00,4471\n\nTime,{NAMES}", "{t},{v}"),
    "long preamble": table("".join(f"Setting {n},{n}\n" for n in range(700)) + f"time,{NAMES}", "{t},{v}"),
    "key above the table": KEYED + '" ****** End of Report ******"\n',
    "key in comments": table("".join(f"# v{n} = {t}\n" for n, t in enumerate(TAGS)) + "ts,v0,v1,v2", "{t},{v}"),
    "side by side": table(f"Hot end,,,Cold end,,\nTimestamp,{A},,Logged,{B},{C}", "{t},{a},,{t},{b},{c}"),
    "a time for each value": table(f"Time oil,{A},Time inlet,{B},Time belt,{C}", "{t},{a},{t},{b},{t},{c}"),
    "counts above the values": table(f"{A},,{B},,{C},\nValues:,8,Values:,8,Values:,8", "{t},{a},{t},{b},{t},{c}"),
    "dates about the row": table(f"Time,{A},Batch start time,{B},Server time,{C}", "{t},{a},{odd},{b},{end},{c}"),
    "an epoch beside its day": table(f"date,timestamp,{NAMES}", "{t:%F},{epoch},{v}"),
    "zone in the name": OFFSET,
    "zone over the time of day": table(f'Date,"Time, GMT+05:30",{NAMES}', "{t:%F,%X},{v}", 5.5),
    "zone under the name": table(f"Time,{NAMES}\nUTC+2,°C,bar,kg/h", "{t},{v}", 2),
    "zone as a setting": table(f"Time zone: America/Denver\nTime,{NAMES}", "{t},{v}", -6),
    "zone in a sentence": table(f"# All times are in UTC+09:00\nTime,{NAMES}", "{t},{v}", 9),
    "zone in a table of settings": table(
        f"latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,7200,Europe/Berlin\n\ntime,{NAMES}",
        "{t:%FT%R},{v}",
        2,
    ),
    "zone in a column": tabs(
        table(f"# gauge\nagency,datetime,tz_cd,{NAMES}\n5s,20d,6s,14n,14n,14n", "X,{t},EDT,{v}", -4)
    ),
    "zone after the time of day": table(f"Date,Time,{NAMES}", "{t:%F,%R}-07:00,{v}", -7),
    "offset and no seconds": table(f"time,{NAMES}", "{t:%F %R}-07:00,{v}", -7),
    "city after the offset": table(f"ts,{NAMES}", "{t:%FT%X}-07:00 Los_Angeles,{v}", -7),
    "city alone": table(f"ts,{NAMES}", "{t} America/New_York,{v}", -4),
    "a browser's dates": table(f"ts,{NAMES}", "{t:%a %b %d %Y %X} GMT+0200 (Central European Summer Time),{v}", 2),
    "local beside UTC": table(f"Time (local),Time (UTC),{NAMES}", "{odd},{t},{v}"),
    "periods": table(f"MTU (CET/CEST),{NAMES}", "{t:%d.%m.%Y %R} - {end:%d.%m.%Y %R},{v}", 2),
    "periods with zones": table(f"MTU,{NAMES}", "{t:%d/%m/%Y %X} (CEST) - {end:%d/%m/%Y %X} (CEST),{v}", 2),
    "periods in a day": table(f"Day,Slot,{NAMES}", "{t:%d %b %Y,%R}-{end:%R},{v}"),
    "periods after a date": table(f"Slot,{NAMES}", "{t:%F %R}-{end:%R},{v}"),
    "ISO periods": table(f"Slot,{NAMES}", "{t:%FT%R}Z/{end:%FT%R}Z,{v}"),
    "from and until": table(f"Until,From,{NAMES}", "{end},{t},{v}"),
    "start and end of a day's slot": table(f"DATE,START TIME,END TIME,{NAMES}", "{t:%F,%R},{end:%R},{v}"),
    "a column for each part": table(f"Day,Month,Year,Hour,Minute,{NAMES}", "{t:%d,%m,%Y,%H,%M},{v}"),
    "parts set off by spaces": table(
        f'#YY MM DD hh mm "{A}" {B} "{C}"\n#yr mo dy hr mn degC hPa m/s', "{t:%Y %m %d %H %M}  {a} {b} {c}", 0, "MM"
    ),
    "day of the year": table(f"Year,DOY,HHMM,{NAMES}", "{t:%Y,%j,%H%M},{v}"),
    "date, hour and minute": table(f"YYYYMMDD,HH,Min,{NAMES}", "{t:%Y%m%d,%H,%M},{v}"),
    "parts beside the whole": table(f"Date/Time,Year,Month,Day,Time,{NAMES}", "{t},{t:%Y,%m,%d,%R},{v}"),
    "digits with a short year": table(f"time,{NAMES}", "{t:%y%m%d%H%M%S},{v}"),
    "seconds since a start": STOPWATCH,
    "milliseconds since a start": table(
        f"# Date Time: 2023-10-17 23:50:00\nTime,{NAMES}\n(ms),(V),(V),(V)", "{ms},{v}"
    ),
    "an instrument's x": tabs(table(LABVIEW + f"X_Value,{NAMES},Comment", "{s}.000000,{v}")),
    "an x for each value": tabs(table(LABVIEW + f"X_Value,{A},X_Value,{B},X_Value,{C}", "{s},{a},{s},{b},{s},{c}")),
    "no x, but an interval": tabs(table(LABVIEW + f"X_Value,{NAMES},Comment", ",{v}")),
    "times of day under a date": table(f"Date:,17.10.2023\n\nTime,{NAMES}", "{t:%X},{v}"),
    "zone in words": table(f"Start(W. Europe Standard Time),{NAMES}", "{t},{v}", 2),
    "summer's zone in words": table(f"Time Zone: Mountain Daylight Time\nTime,{NAMES}", "{t},{v}", -6),
    "zone as Windows lists it": table(f"Zone,Time zone,(UTC-05:00) Eastern Time (US)\nTime,{NAMES}", "{t},{v}", -4),
    "cities as Windows lists them": table(f"Time zone: (UTC+01:00) Amsterdam\nTime,{NAMES}", "{t},{v}", 2),
    "the time of day as digits": table(f"Date,Time,{NAMES}", "{t:%Y%m%d,%H%M%S},{v}"),
    "GMT is not London": table(f"GMT time,{NAMES}", "{t},{v}"),
    "AM or PM in a column": table(f"Date,Time,AM/PM,{NAMES}", "{t:%F,%I:%M,%p},{v}"),
    "AM or PM before the hour": table(f"Time,{NAMES}", "{t:%F %p %I:%M},{v}")
    .replace("AM", "上午")
    .replace("PM", "下午"),
    "a PLC's literal": table(f"SeqNo,Time,{NAMES}", "{n},DT#{t:%F-%X},{v}"),
    "Windows ticks": table(f"Timestamp,{NAMES}", "{filetime},{v}"),
    "the time twice": table(f"TimeInt,Stamp,Elapsed (s),{NAMES}", "{epoch},{t},{s},{v}"),
    "types above the names": table(f"DATETIME,FLOAT[DEC.2],SHORT[DEC.0],REAL\nTIME,{NAMES}", "{t},{v}"),
    "signs apart from their numbers": table(f"Time,{NAMES}", "{t},{a},{b},+  {c}").replace(",-", ",- "),
    "a column for each datatype": table(
        "tagpath,intvalue,floatvalue,dataintegrity,t_stamp",
        "\n".join(f"{tag},NULL,{{{value}}},192,{{epoch}}" for tag, value in zip(TAGS, "abc", strict=True)),
        missing="NULL",
    ),
    "means beside extremes": table(
        "Tag,Time,Min,Avg,Max", "\n".join(f"{tag},{{t}},0,{{{v}}},1e4" for tag, v in zip(TAGS, "abc", strict=True))
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_of_file_gives_the_same_table(tmp_path, kind):
    assert_is_the_table(read(tmp_path, FILES[kind]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(f"Time (Tasmania Standard Time),{NAMES}", "{t},{v}"), "Tasmania Standard Time.*--timezone"),
        (table(f"Time,{NAMES}", "{t:%F %I:%M},{v}", -11), "row 4: .* no AM or PM"),
        (table(f"Date,Period,{NAMES}", "{t:%F},{n},{v}"), "no time of day"),
        (table("Date,00:00,08:00,16:00", "{t:%F},{v}"), "named for times"),
        (table("Tag: A\nTime,Value", "{t},{b}") + table("Tag: B\nTime,Value", "{t},{c}"), "row 12: a second table"),
        (table(f",{NAMES}", "{t:%X},{v}"), "--time-format as 's since"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_stopwatchs_hours_and_minutes_count_from_a_start_that_is_given(tmp_path):
    content = table(f",{NAMES}", "{t:%X},{v}", 1 / 6)
    assert_is_the_table(read(tmp_path, content, time_format="s since 2023-10-17 23:50"))


def test_devices_that_share_a_tags_name_keep_their_values(tmp_path):
    content = table("time,device,sensor,value", "{t},motor,temp,{b}\n{t},pump,temp,{c}")
    history = read(tmp_path, content)
    assert (history.columns, reports(history, "'device'", "--unit")) == (("motor.temp", "pump.temp"), True)
    assert read(tmp_path, content, unit="device").columns == read(tmp_path, content, sensors=("temp",)).columns


def test_a_key_that_lists_a_point_twice_still_names_them_all(tmp_path):
    key = "".join(f"Point_{n}:,Fan {min(n, 4)}\n" for n in range(1, 6))
    content = table(key + "\nTime," + ",".join(f"Point_{n}" for n in range(1, 6)), "{t},{v},{b},{c}")
    assert read(tmp_path, content).columns == ("Fan 1", "Fan 2", "Fan 3", "Fan 4", "Fan 4 (2)")


def test_what_was_guessed_is_printed(tmp_path):
    assert reports(read(tmp_path, OFFSET), "UTC-05:00")
    assert reports(read(tmp_path, COUNTED), "Row numbers", "'RECORD'")
    assert reports(read(tmp_path, COUNTED), "row 2", "--header-row")
    assert reports(read(tmp_path, STOPWATCH), "2023-10-17 23:50:00")
    assert reports(read(tmp_path, FILES["times of extremes"]), "'TIMESTAMP'", "--time")


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("Ch,01,01,02\nTag,Oven,Oven,Flue\nUnit,°C,°C,°C\nKind,Min,Max,Min", ("Oven Min", "Oven Max", "Flue")),
        ("Ch,01,02,03\nTag,,,\nUnit,°C,°C,°C\nType,meas,meas,meas", ("01", "02", "03")),
        ("Ch,01,02,03\nTag,Oven,,Flue\nUnit,°C,°C,°C", ("Oven", "02", "Flue")),
        ("CH1,On\nCH2,Off\nCH3,On\nTIME,CH1,CH2,CH3", ("CH1", "CH2", "CH3")),
        ("time,Min,Second,No", ("Min", "Second", "No")),
    ],
)
def test_names_from_several_rows(tmp_path, above, names):
    assert read(tmp_path, table(above, "{t},{v}")).columns == names


def test_settings_as_wide_as_the_table_are_not_its_names(tmp_path):
    for last in ("Timestamp,Probe", "When,Probe"):
        assert read(tmp_path, table(f"Model,Scope\nMode,Roll\nCoupling,DC\n{last}", "{t},{b}")).columns == ("Probe",)


def test_tables_side_by_side_keep_their_own_times(tmp_path):
    content = (
        "Timestamp,a,Day,b\n2023-10-17 00:00,1,2023-10-17,7\n2023-10-17 12:00,2,2023-10-18,8\n2023-10-18 00:00,3,,\n"
    )
    assert column(read(tmp_path, content), "b") == [7, None, 8]


@pytest.mark.parametrize(
    ("above", "line"),
    [
        ("entity_id,state,last_changed", "{tag},{value},{time}Z"),
        ("history:{tag}\n\nTimestamp,Trend Flags,Status,Value (bar)", "{time:%d-%b-%y %r} UTC,{{ }},{flags},{value}"),
        ("ts,val", "{time:%FT%X}Z UTC,{value}"),
    ],
)
def test_one_tag_to_a_file(tmp_path, above, line):
    for index, tag in enumerate(TAGS):
        lines = [above.format(tag=tag)]
        for time, row in zip(MOMENTS, ROWS, strict=True):
            value, flags = (row[index], '"{alarm,overridden}"') if row[index] else ("unavailable", "{down}")
            lines.append(line.format(tag=tag, time=time, value=value, flags=flags if index < 2 else "{ok}"))
        write(tmp_path, "\n".join(lines), f"{tag}.csv")
    assert_is_the_table(read_history([tmp_path], ReadOptions()))


def test_overlapping_exports_of_one_value_stay_one_tag(tmp_path):
    header, *lines = table("time,Value", "{t},{b}").splitlines(keepends=True)
    write(tmp_path, header + "".join(lines[:6]), "early.csv")
    write(tmp_path, header + "".join(lines[2:]), "late.csv")
    assert read_history([tmp_path], ReadOptions()).columns == ("Value",)


@pytest.mark.parametrize(
    ("content", "sensors"),
    [
        (COUNTED, ("RECORD", B)),
        (COUNTED, ("Mill", "CR1000X")),
        (KEYED, ("Point_2", "Point_3")),
        (table("entity_id,state,last_changed", "sensor.inlet,{b},{t}"), ("state",)),
        (table("Tag: Inlet\nTime,Value", "{t},{b}"), ("Value",)),
        (FILES["parts beside the whole"], ("Day", B)),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_bundle_still_finds_the_names_that_it_was_trained_on(tmp_path, content, sensors):
    history = read(tmp_path, content, sensors=sensors, remembered=REMEMBERED)
    assert set(sensors) <= set(history.columns)
    assert history.times.tolist() == TIMES
    assert [row[1] for row in ROWS] in [column(history, name) for name in history.columns]


def test_flags_may_use_either_name(tmp_path):
    for name in ("Point_1", A):
        assert read(tmp_path, KEYED, ignore=(name,)).columns == (B, C)
    assert_is_the_table(read(tmp_path, COUNTED, ignore=("RECORD",)))


@pytest.mark.parametrize("options", [{"clock": "counter"}, {"time_format": "counter"}])
def test_seconds_stay_a_counter_for_a_bundle_or_a_flag(tmp_path, options):
    assert read(tmp_path, STOPWATCH, **options).times[-1] == 2100


def test_a_start_that_could_be_either_of_two_days_is_not_used(tmp_path):
    content = "Start,03/04/2023 10:00\nSeconds,a\n0,1\n1,2\n2,4\n"
    assert read(tmp_path, content).clock == "counter"
    assert read(tmp_path, content, date_order="mdy").times[0] == datetime(2023, 3, 4, 10, tzinfo=UTC).timestamp()


def test_an_oscilloscope_keeps_its_nanoseconds(tmp_path):
    content = "Date,2023-10-17 10:00\nx-axis,1\nsecond,Volt\n" + "".join(
        f"{2e-9 * n:.1E},{n % 3}\n" for n in range(-5, 5)
    )
    history = read(tmp_path, content)
    assert (history.clock, len(history.times), sampling_step(history)) == ("counter", 10, 2e-9)


def test_an_instrument_may_name_its_time_in_the_row_of_units(tmp_path):
    history = read(tmp_path, table("Source,CH1\nSecond,Volt", "{s},{b}"))
    assert (history.columns, history.times[-1]) == (("CH1",), 2100)


def test_row_numbers_under_the_loggers_name_are_no_sensor(tmp_path):
    rows = "".join(f"{n},2023-10-17 10:{n:02},{n % 4}\n" for n in range(1, 20))
    assert read(tmp_path, "Cold room,Time,a\n" + rows).columns == ("a",)


def test_the_numbers_of_units_are_no_row_numbers(tmp_path):
    rows = "".join(f"{unit},{time},{unit / 2}\n" for time in MOMENTS for unit in range(1, 6))
    with pytest.raises(InputError, match="--unit 'id'"):
        read(tmp_path, "id,time,a\n" + rows)


def test_lists_and_flags_follow_the_zone_that_the_history_states(tmp_path):
    stops = write(tmp_path, "start\n2023-10-17 18:55\n", "stops.csv")
    history = read(tmp_path, OFFSET, failures=stops, until="2023-10-17 19:10")
    assert history.failed.tolist() == [False, True, False, False]
    stops = write(tmp_path, "start\n2023-10-17 19:55\n", "stops.csv")
    history = read(tmp_path, OFFSET, failures=stops, timezone="America/New_York")
    assert (history.times.tolist(), history.failed.argmax()) == (TIMES, 1)


def test_a_zone_of_several_meanings_needs_the_flag(tmp_path):
    content = table(f"Time (IST),{NAMES}", "{t},{v}", 5.5)
    with pytest.raises(InputError, match=r"IST.*--timezone"):
        read(tmp_path, content)
    assert_is_the_table(read(tmp_path, content, timezone="Asia/Kolkata"))


@pytest.mark.parametrize("zone", ["Europe/Paris", "Etc/GMT-1"])
def test_the_rows_show_whether_a_clock_on_cet_went_forward(tmp_path, zone):
    times = [datetime(2023, 3, 25, 22, tzinfo=UTC).timestamp() + 3600 * n for n in range(8)]
    rows = "".join(f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%F %R},1\n" for time in times)
    assert read(tmp_path, "Time (CET),a\n" + rows).times.tolist() == times


def test_an_empty_row_for_the_skipped_hour_is_no_fault(tmp_path):
    rows = "".join(f"26.03.2023 0{hour}:00,{'' if hour == 2 else hour}\n" for hour in range(5))
    assert column(read(tmp_path, "MTU (CET/CEST),a\n" + rows), "a") == [0, 1, 3, 4]


def spelled(pattern, start, hours, count=30):
    moments = [start + timedelta(hours=hours * n) for n in range(count)]
    times = [moment.replace(tzinfo=UTC).timestamp() for moment in moments]
    return "".join(f"{moment:{pattern}},1\n" for moment in moments), times


@pytest.mark.parametrize("pattern", ["%d/%m/%y %R", "%m/%d/%y %R", "%y/%m/%d %R", "%m/%d/%Y %R", "%d.%m.%Y %R"])
def test_only_one_date_order_keeps_the_rows_together(tmp_path, pattern):
    rows, times = spelled(pattern, datetime(2011, 4, 5), 3)
    history = read(tmp_path, "time,a\n" + rows)
    assert history.times.tolist() == times
    assert reports(history, "several orders", "--date-order")


def test_two_readings_that_fit_alike_are_refused_unless_something_says_which(tmp_path):
    rows, times = spelled("%y/%m/%d %R", datetime(2021, 6, 19), 0.25)
    with pytest.raises(InputError, match=r"2019-06-21.*2021-06-19.*--date-order ymd"):
        read(tmp_path, "time,a\n" + rows)
    assert read(tmp_path, "time,a\n" + rows, date_order="ymd").times.tolist() == times
    assert read(tmp_path, "time (yy/mm/dd),a\n" + rows).times.tolist() == times
    with pytest.raises(InputError, match="--date-order"):  # twelve days, or the first of each month
        read(tmp_path, "time,a\n" + spelled("%d/%m/%Y", datetime(2021, 1, 1), 24, 12)[0])


def test_a_file_for_each_day_shows_the_order_with_the_others(tmp_path):
    for day in (3, 4, 5):
        write(tmp_path, "time,a\n" + spelled("%m/%d/%Y %R", datetime(2022, 2, day), 1, 24)[0], f"{day}.csv")
    assert set(np.diff(read_history([tmp_path], ReadOptions()).times)) == {3600}


def test_hours_run_together_with_the_date_are_no_epoch(tmp_path):
    rows, times = spelled("%Y%m%d%H", datetime(2023, 10, 17), 1)
    assert read(tmp_path, "MESS_DATUM,a\n" + rows).times.tolist() == times


def test_a_burst_among_sparse_rows_does_not_set_the_step(tmp_path):
    times = np.r_[86400.0 * np.arange(9), 300_000 + np.arange(500) / 1000] + TIMES[0]
    history = read(tmp_path, "time,a\n" + "".join(f"{time:.3f},1\n" for time in times))
    assert (len(history.times), sampling_step(history)) == (509, 86400)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table(f"time,x,y,z\nwhen,{NAMES}", "{t},{v}"), {"header_row": 2}),
        (wide(lambda t: f"{t:%j.%Y@%Hh%M}"), {"time_format": "%j.%Y@%Hh%M"}),
        (table(f"d,c,{NAMES}", "{t:%d%m%y,%H%M},{v}"), {"time_format": "%d%m%y %H%M"}),
        (table(f"c,{NAMES},d", "{t:%H%M},{v},{t:%d%m%y}"), {"time_format": "%d%m%y %H%M", "time": "d,c"}),
        (table(f"time,{NAMES}", "{t:%F %X}.000+0200,{v}", 2), {"time_format": "%Y-%m-%d %H:%M:%S.%f%z"}),
        (table(f"t,{NAMES}", "{ms},{v}"), {"time_format": "ms since 2023-10-18 01:50", "timezone": "Europe/Rome"}),
        (table(f"Time (UTC),{NAMES}", "{t},{v}", 2), {"time_format": "%Y-%m-%d %H:%M:%S", "timezone": "+02:00"}),
    ],
    ids=range(7),
)
def test_flags_say_outright_where_the_names_are_and_how_time_is_written(tmp_path, content, options):
    assert_is_the_table(read(tmp_path, content, **options))
    # A bundle remembers them, and still reads a plain export.
    plain = wide(lambda t: f"{t:%FT%X}Z")
    assert_is_the_table(read(tmp_path, plain, **options, remembered=REMEMBERED))


def test_a_table_with_no_names_is_read_when_told(tmp_path):
    assert read(tmp_path, table("", "{t},{v}"), header_row=0).columns == ("column 2", "column 3", "column 4")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header_row": 3}, "row 3.*--header-row"),
        ({"header_row": 99}, "--header-row"),
        ({"time_format": "dd/mm/yyyy"}, "is not a format"),
        ({"time_format": "%d/%m/%Y %H:%M"}, "row 2.*does not fit --time-format"),
        ({"time_format": "%Q"}, "--time-format"),
    ],
)
def test_a_wrong_flag_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, wide(), **options)


def test_a_bundle_stores_the_reading_flags_and_reads_by_them(tmp_path):
    content = table(f"time,x,y,z\nwhen,{NAMES}", "{t:%j.%Y@%Hh%M},{v}")
    flags = {"header_row": 2, "time_format": "%j.%Y@%Hh%M"}
    longer = content + "".join(f"300.2023@00h{minute:02},1,2,{minute}\n" for minute in range(60))
    columns = make_plan(read(tmp_path, longer, **flags), TrainOptions(), ReadOptions(**flags)).columns
    spec = replace(load_bundle(BUNDLE).spec, columns=columns)
    assert_is_the_table(read_history([write(tmp_path, content)], stored_options(spec, ReadOptions())))
