import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history import ReadOptions, excluded_rows
from support.histories import TIMES, read, reports, wide, write


def failed(history):
    return np.flatnonzero(history.failed).tolist()


def with_column(folder, cells, **options):
    rows = "".join(f"{row};0,5;{cell}\n" for row, cell in enumerate(cells))
    return read(folder, "cycle;a;state\n" + rows, failure="state", **options)


def with_list(folder, content, history=None, **options):
    return read(folder, history or wide(), failures=write(folder, content, "stops.csv"), **options)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["0", "1", "1", "0"], ()),
        (["0,0", "1,0", "1,0", "0,0"], ()),
        (["FALSE", "True", "yes", "no"], ()),
        (["", "1", "1", ""], ()),
        (["0", "1", "#N/A", "0"], ()),
        (["Run", " trip", "JAM", "Idle"], ("Trip", "jam")),
        (["1", "7", "7", "2"], ("7",)),
        (["0", "1", "1", "0"], ("Trip",)),
    ],
)
def test_failure_columns(tmp_path, cells, words):
    history = with_column(tmp_path, cells, failure_words=words)
    assert (failed(history), history.columns) == ([1, 2], ("a",))


def test_unnamed_failure_words_are_refused_and_unmet_ones_reported(tmp_path):
    with pytest.raises(InputError, match=r"row 2.*--failure-words.*'Run', 'Trip'"):
        with_column(tmp_path, ["Run", "Trip"])
    assert reports(with_column(tmp_path, ["Run", "Trip"], failure_words=("Tripped",)), "--failure-words")


def test_a_repeated_time_never_hides_a_failure(tmp_path):
    assert failed(read(tmp_path, "cycle,a,y\n1,5,0\n2,6,0\n2,6,1\n", failure="y")) == [1]


@pytest.mark.parametrize(
    "content",
    [
        "start,end\n2023-10-17 23:55,2023-10-18 00:05\n",
        "2023-10-17 23:55,2023-10-18 00:05\n",
        "Stoppages, line 2\n\nCause;End Time;Start Time\nBelt;18.10.2023 00:07;17.10.2023 23:52\nTotal;;\n",
        "Start date,Start time,End date,End time\n10/17/2023,11:55 PM,10/18/2023,12:05 AM\n",
        "Date,From,To\n2023-10-17,23:55,00:05\n",
        "Stopped,Started\n2023-10-17 23:55,2023-10-18 00:05\n",
        "Reported,Failure start,Repaired\n2023-10-19,2023-10-18T01:55+02:00,2023-10-18T00:05Z\n",
        f"id,start,end\n1,{TIMES[1] * 1000:.0f},{TIMES[3] * 1000:.0f}\n",
    ],
)
def test_failure_lists(tmp_path, content):
    history = with_list(tmp_path, content)
    assert (failed(history), history.failure_column) == ([1, 2, 3], "failure")


def test_a_failure_between_rows_takes_the_next_and_one_in_a_gap_gets_its_own(tmp_path):
    content = "unit,cycle,a\n" + "".join(f"{unit},{c},1\n" for unit in "AB" for c in (1, 2, 3, 4, 10, 11))
    history = with_list(tmp_path, "machine,cycle\nA,6\nb,1.5\nA,12\nC,2\nB,40\n", content, unit="unit")
    assert history.unit_starts.tolist() == [0, 8, 14]
    assert history.times[history.failed].tolist() == [6, 12, 2]
    assert np.isnan(history.values[history.failed, 0]).tolist() == [True, True, False]
    assert reports(history, "units that the history lacks", "row 5")
    assert reports(history, "outside", "row 6")


def test_a_list_is_in_local_time_and_until_cuts_it_too(tmp_path):
    content = "start\n2023-10-17 23:55\n2023-10-18 00:10\n"
    history = with_list(tmp_path, content, timezone="America/Denver", until="2023-10-18 00:10")
    assert (failed(history), len(history.times), history.problems) == ([1], 4, ())


def test_a_list_with_no_rows_is_reported(tmp_path):
    assert reports(with_list(tmp_path, "start,end\n"), "no failures")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("start\n03/04/2023 10:00\n", "--date-order"),
        ("start,end\n2023-10-18 00:10,2023-10-18 00:00\n", "row 2.*ends before"),
        ("start\n2023-10-18 00:10\n2023-10-38 00:10\n", "row 3"),
        ("start,cause\nmonday,belt\n", "holds dates"),
        ("seen,logged\n2023-10-18 00:10,2023-10-18 00:20\n", "Name that column 'start'"),
    ],
)
def test_a_doubtful_list_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"stops.csv.*{message}"):
        with_list(tmp_path, content)


def excluded(folder, content, history=None, **options):
    history = read(folder, history or wide(), **options)
    rows, sentences = excluded_rows(write(folder, content, "bad.csv"), history, ReadOptions(**options))
    return np.flatnonzero(rows).tolist(), " ".join(sentences)


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("start,end\n2023-10-17 23:52,2023-10-18 00:05\n2023-10-18 00:11,2023-10-18 00:12\n", [1, 2, 3]),
        ("Why;From;Until\nNew seal;18.10.2023 00:20;ongoing\n", [6, 7]),
        ("start,end\n2023-10-16,2023-10-17\n", [0, 1]),
        ("start,end\n45216.9,45217\n45217.01,45217.015\n", [0, 1, 2, 5, 6]),
        ("start,end\n", []),
    ],
)
def test_excluded_periods(tmp_path, content, rows):
    found, said = excluded(tmp_path, content, timezone="Europe/Oslo")
    assert found == rows
    assert f"left out: {len(rows)}." in said


def test_periods_are_excluded_by_unit_or_for_all(tmp_path):
    history = "unit,cycle,a\n" + "".join(f"{unit},{c},1\n" for unit in "AB" for c in range(4))
    rows, said = excluded(tmp_path, "unit,start,end\nb,2,3\n,0,0\nC,1,2\nA,8,9\n", history, unit="unit")
    assert rows == [0, 4, 6, 7]
    assert all(phrase in said for phrase in ("every unit", "history lacks", "outside"))


@pytest.mark.parametrize(
    ("content", "message"), [("start\n2023-10-18 00:10\n", "no end"), ("from,to\n2023-10-01,2023-11-01\n", "whole")]
)
def test_an_exclusion_with_no_end_or_of_everything_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=f"bad.csv.*{message}"):
        excluded(tmp_path, content)
