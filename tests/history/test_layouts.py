import numpy as np
import pandas as pd
import polars as pl
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.labels import label_code
from foreshock_trainer.data.history import ReadOptions, history_from_frame
from foreshock_trainer.data.history.table import REMEMBERED
from support.histories import (
    MOMENTS,
    ROWS,
    SAMPLES,
    TAGS,
    TIMES,
    assert_is_the_table,
    column,
    read,
    reports,
    wide,
)

PRESENT = [sample for sample in SAMPLES if sample[2] is not None]


def long(header, line, samples=PRESENT):
    return header + "\n" + "".join(line.format(time=t, tag=tag, value=v) + "\n" for t, tag, v in samples)


def marked(header, good, bad):
    lines = (f"{tag},{t},{0 if v is None else v},{bad if v is None else good}\n" for t, tag, v in SAMPLES)
    return f"Tag,Time,Value,{header}\n" + "".join(lines)


def pairs(*header):
    own = [[f"{t},{v}" for t, name, v in PRESENT if name == tag] for tag in TAGS]
    own[0].append(",")
    names = [",".join(line.format(tag) for tag in TAGS) for line in header]
    return "\n".join([*names, *map(",".join, zip(*own, strict=True))]) + "\n"


def beside(header, good, bad):
    names = ["time", *(f"{tag},{header.format(tag)}" for tag in TAGS)]
    return wide(number=lambda v: f"{v},{good}", missing=f"0,{bad}", header=names)


INFLUX = "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n#default,_result,,,,,,\n"
INFLUX_NAMES = INFLUX + ",result,table,_start,_time,_value,_field,_measurement"
INFLUX_ROW = ",,0,2023-10-01T00:00:00Z,{time}Z,{value},"

LAYOUTS = {
    "long": long("tag,time,value", "{tag},{time},{value}"),
    "long, by tag": long("Timestamp,Name,Avg", "{time},{tag},{value}", sorted(PRESENT, key=lambda s: s[1])),
    "long, unknown names": long("kiedy,punkt,odczyt", "{time},{tag},{value}"),
    "long, more columns": long("Server,TagName,Time,Value,Units", "hist1,{tag},{time},{value},bar"),
    "long, a column a type": long("tagpath,intvalue,floatvalue,t_stamp", "{tag},,{value},{time}"),
    "long, milliseconds": long(";Date,Time,Millitm,Tagname,Value,Status", "{time:%m/%d/%Y,%X},0,{tag},{value},"),
    "OPC DA quality": marked("Quality", 192, 24),
    "OPC UA status": marked("StatusCode", "0x00000000", "0x80310000"),
    "quality words": marked("Status", "Good", "Bad_NoCommunication"),
    "zero is good": marked("Quality", 0, 1),
    "validity": marked("Validity", 1, 0) + "$RT_OFF$,2023-10-18 00:27:11,0,2\n",
    "questionable": marked("Questionable", "False", "True"),
    "influx fields": long(INFLUX_NAMES, INFLUX_ROW + "{tag},line2"),
    "influx measurements": long(INFLUX_NAMES, INFLUX_ROW + "value,{tag}"),
    "influx tables": "\n".join(
        long(INFLUX_NAMES, INFLUX_ROW + "{tag},line2", [s for s in PRESENT if s[1] == tag]) for tag in TAGS
    ),
    "pairs": pairs("{0} Time,{0} ValueY"),
    "pairs, one time name": pairs("Timestamp,{}"),
    "pairs, time first in the name": pairs("time_{0},{0}"),
    "pairs, unnamed values": pairs("{},"),
    "pairs, unnamed times": pairs(",{}"),
    "pairs, two header rows": pairs("{},", "Time,Value"),
    "quality for each tag": beside("{} Quality", 192, 0),
    "status for each tag": beside("{}.status", "Good", "Bad"),
    "quality after each tag": beside("Quality", "Good", "Uncertain"),
    "sparse, newest first": f"time,{','.join(TAGS)}\n"
    + "".join(f"{t},{','.join(str(v) if tag == name else '' for name in TAGS)}\n" for t, tag, v in PRESENT[::-1]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_table(tmp_path, layout):
    assert_is_the_table(read(tmp_path, LAYOUTS[layout]))


def test_bad_values_are_counted(tmp_path):
    assert reports(read(tmp_path, LAYOUTS["validity"]), "bad quality", ": 1 ", "row 8")


@pytest.mark.parametrize("names", ["signal,value", "Pump,Pump Status", "speed,quality", "Cycle time,T"])
def test_sensors_with_telling_names_stay_sensors(tmp_path, names):
    rows = "".join(
        f"{moment},{row % 3},{row % 2 if 'Status' in names else 91.5 + row}\n" for row, moment in enumerate(MOMENTS)
    )
    history = read(tmp_path, f"time,{names}\n{rows}")
    assert history.columns == tuple(names.split(","))
    assert not np.isnan(history.values).any()


def test_words_become_codes_in_a_label_column_and_are_left_out_elsewhere(tmp_path):
    content = "cycle,a,Grade,operator\n1,0.5,Kraft,Ann\n2,0.6,80,Bo\n3,0.7,#N/A,Bo\n"
    history = read(tmp_path, content, label_columns=(" grade",))
    assert column(history, "Grade") == [label_code("kraft"), 80, None]
    assert history.labels == {label_code("kraft"): "Kraft"}
    assert reports(history, "left out", "'operator'")


def test_flags_may_name_tags_of_a_long_table(tmp_path):
    content = "tag,cycle,value\na,1,5\nb,1,6\nstate,1,run\na,2,7\nstate,2,trip\n"
    history = read(tmp_path, content, failure="State", failure_words=("TRIP",), ignore=("b",))
    assert (history.columns, history.failed.tolist()) == (("a",), [False, True])


def test_the_first_of_conflicting_values_wins_and_the_rest_are_counted(tmp_path):
    history = read(tmp_path, "cycle,a,b\n2,5,\n1,1,2\n2,6,7\n2,8,7\n")
    assert history.values.tolist() == [[1, 2], [5, 7]]
    assert reports(history, "differ", ": 2 ", "row 4")


def test_units_are_grouped_in_natural_order_and_keep_their_names(tmp_path):
    content = "Unit,cycle,a\n10,1,1\n007,2,2\n007,1,3\n10,2,4\n2,1,5\n"
    history = read(tmp_path, content, unit="unit")
    assert (history.unit_names, history.unit_starts.tolist()) == (("2", "007", "10"), [0, 1, 3, 5])
    assert (history.clock, column(history, "a")) == ("counter", [5, 3, 2, 1, 4])
    with pytest.raises(InputError, match="--unit 'Unit'"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "options", [{"time": "sucton"}, {"failure": "sucton"}, {"unit": "sucton"}, {"ignore": ("sucton",)}]
)
def test_an_unknown_name_gets_a_suggestion_unless_a_bundle_remembered_it(tmp_path, options):
    with pytest.raises(InputError, match="Did you mean 'Suction'"):
        read(tmp_path, wide(), **options)
    assert_is_the_table(read(tmp_path, wide(), remembered=REMEMBERED, **options))


COLUMNS = dict(zip(TAGS, zip(*ROWS, strict=True), strict=True))
FRAMES = {
    "pandas": lambda: pd.DataFrame({"when": MOMENTS, **COLUMNS}),
    "pandas index": lambda: pd.DataFrame(COLUMNS, index=pd.DatetimeIndex(MOMENTS, tz="UTC").tz_convert("Asia/Tokyo")),
    "pandas nullable": lambda: pd.DataFrame({"time": list(map(str, MOMENTS)), **COLUMNS}).convert_dtypes(),
    "pandas long": lambda: pd.DataFrame(PRESENT, columns=["time", "tag", "value"]).astype({"tag": "category"}),
    "polars": lambda: pl.DataFrame({"time": MOMENTS, **COLUMNS}),
    "dict": lambda: {"time": TIMES, **COLUMNS},
}


@pytest.mark.parametrize("kind", FRAMES)
def test_each_kind_of_frame_gives_the_same_table(kind):
    assert_is_the_table(history_from_frame(FRAMES[kind](), ReadOptions()))


def test_arrays_take_names_and_times_or_get_default_ones():
    array = np.array(ROWS, dtype=float)
    assert_is_the_table(history_from_frame(np.column_stack([TIMES, array]), ReadOptions(), ("time", *TAGS)))
    bare = history_from_frame(array[:, 0], ReadOptions())
    assert (bare.columns, bare.clock, bare.times.tolist()) == (("x0",), "counter", list(range(8)))
    with pytest.raises(InputError, match="2 names"):
        history_from_frame(array, ReadOptions(), TAGS[:2])
