import gzip
import zipfile
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.data.history.files import text
from foreshock_trainer.data.history.table import REMEMBERED
from support.histories import MOMENTS, ROWS, TAGS, assert_is_the_table, column, read, reports, wide, write

HEADER, *LINES = wide().splitlines(keepends=True)
BODY = "".join(LINES)
RECORDINGS = Path(__file__).parents[1] / "fixtures" / "recording-v1"


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


SAVINGS = {
    "plain": wide(),
    "gzip": gzip.compress(wide().encode()),
    **{code: wide().encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": wide().replace("\n", "\r\n"),
    "cr": wide().replace("\n", "\r"),
    "blank lines": wide().replace("\n", "\n \n"),
    "no last line end": wide().rstrip(),
    "tabs": wide(separator="\t"),
    "bars": wide(separator="|"),
    "spaces": wide(
        time=lambda t: t.isoformat(),
        missing="NaN",
        separator="   ",
        header=("time", *(f'"{t}"' for t in TAGS)),
    ),
    "padded": wide(separator=" , "),
    "quoted and padded": wide(number=lambda v: f'"{v}"', separator=", "),
    "trailing separators": HEADER + BODY.replace("\n", ",\n"),
    "sep line": "sep=;\n" + wide(separator=";"),
    "decimal comma": wide(number=lambda v: str(v).replace(".", ","), separator=";"),
    "quoted decimal comma": wide(number=lambda v: f'"{german(v)}"'),
    "thousands points": wide(number=german, separator=";"),
    "thousands commas": wide(number=lambda v: f'"{v:,}"'),
    "thousands spaces": wide(number=lambda v: german(v).replace(".", "\u202f"), separator=";"),
    "three decimals": wide(number=lambda v: f"{v:.3f}".replace(".", ","), separator=";"),
    "accountants' minus": wide(number=lambda v: f"({-v})" if v < 0 else str(v)),
    "units in cells": wide(number=lambda v: f"{v} bar"),
    "money": wide(number=lambda v: f"€{v}"),
    "title": "Compressor 2, weekly trend, all shifts\n\n" + wide(),
    "export details": "From,2023-10-17 23:50\nTo,2023-10-18 00:25\nInterval,300\n" + wide(),
    "comments": "# logger 7\n" + HEADER + "".join(LINES[:3]) + "# restarted\n" + "".join(LINES[3:]),
    "units row": HEADER + ",°C,bar,kg/h\n" + BODY,
    "units under a time name": "," + ",".join(TAGS) + "\nTimestamp,°C,bar,kg/h\n" + BODY,
    "descriptions": HEADER + "local,Oil sump,Inlet side,Belt scale\n" + BODY,
    "group names": ",Compressor,,Line\n" + wide(),
    "footer": wide() + "Average,64,-7,2175\nEnd of report\n",
    "pasted exports": HEADER + "".join(LINES[:5]) + HEADER + "".join(LINES[3:]),
    "row numbers": "," + HEADER + "".join(f"{row},{line}" for row, line in enumerate(LINES)),
    "notes over two lines": HEADER[:-1] + ",note\n" + "".join(f'{line[:-1]},"a,\nb"\n' for line in LINES),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saving):
    assert_is_the_table(read(tmp_path, SAVINGS[saving]))


@pytest.mark.parametrize("saving", ["plain", "thousands points", "notes over two lines", "crlf"])
def test_the_place_where_a_file_is_cut_into_chunks_changes_nothing(tmp_path, monkeypatch, saving):
    monkeypatch.setattr(text, "CHUNK_CHARACTERS", 130)
    assert_is_the_table(read(tmp_path, SAVINGS[saving]))


def test_a_status_word_after_many_clean_rows_is_counted_with_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_CHARACTERS", 4000)
    rows = [f"{row},{'Shutdown' if row == 900 else row / 4}\n" for row in range(1000)]
    history = read(tmp_path, "cycle,a\n" + "".join(rows))
    assert column(history, "a")[899:902] == [224.75, None, 225.25]
    assert reports(history, "row 902", "'Shutdown'")


def test_a_comma_that_could_be_either_mark_is_reported(tmp_path):
    history = read(tmp_path, 'cycle,a\n1,"1,200"\n2,950\n')
    assert column(history, "a") == [1200, 950]
    assert reports(history, "thousands separator")


def test_off_is_a_state_only_in_a_digital_tag(tmp_path):
    history = read(tmp_path, "cycle,pump,flow\n1,On,7.5\n2,Off,Off\n")
    assert (column(history, "pump"), column(history, "flow")) == ([1, 0], [7.5, None])


def test_half_a_last_line_is_left_out_and_reported(tmp_path):
    history = read(tmp_path, wide() + "2023-10-18 00:30:00,6")
    assert_is_the_table(history)
    assert reports(history, "cut short", "row 10")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (BODY, "column names"),
        (bytes(range(256)), "not a table"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (gzip.compress(wide().encode())[:-20], "cut short"),
        (wide().replace("-6.5", "-6,5"), "row 5: 5 cells"),
        (wide().replace("-6.5", '"-6.5'), "row 5.*quotation mark"),
        (wide() + wide(header=("time", *TAGS[::-1])), "row 10: a second table"),
        ("time,state\n2023-10-17,idle\n", "no column of sensor values"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_broken_file_is_refused_with_its_name_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"history.csv.*{message}"):
        read(tmp_path, content)


def test_parquet(tmp_path):
    path = tmp_path / "trend [1].parquet"
    frame = pl.DataFrame(ROWS, schema=TAGS, orient="row").with_columns(at=pl.Series(MOMENTS))
    frame.with_columns(pl.col("at").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")).write_parquet(path)
    assert_is_the_table(read_history([path], ReadOptions(timezone="Europe/Oslo")))


def test_a_workbook_with_a_cover_and_a_sheet_for_each_period(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Exported for maintenance"])
    workbook.create_sheet("Empty")
    for name, rows in (("Early", range(4)), ("Late", range(4, 8))):
        sheet = workbook.create_sheet(name)
        sheet.append([])
        sheet.append([None, "Time", *TAGS])
        for row in rows:
            sheet.append([None, MOMENTS[row], *("#N/A" if v is None else v for v in ROWS[row])])
    workbook.save(tmp_path / "book.xlsx")
    history = read_history([tmp_path / "book.xlsx"], ReadOptions())
    assert_is_the_table(history)
    assert reports(history, "not read", "'Sheet'")
    assert reports(history, "#N/A", ": 1 ")


def test_a_folder_joins_periods_and_tags_and_reports_what_it_passes_over(tmp_path):
    write(tmp_path, HEADER + "".join(LINES[:5]), "a.csv")
    for index, tag in enumerate(TAGS):
        rows = "".join(f"{MOMENTS[row]};{ROWS[row][index]}\n" for row in range(4, 8))
        write(tmp_path, f"Zeit;{tag.upper()}\n{rows}", f"b{index}.CSV")
    tag_list = write(tmp_path, "tag,meaning\nSuction,inlet\n", "tags.csv")
    history = read_history([tmp_path], ReadOptions())
    assert_is_the_table(history)
    assert reports(history, "not read", "tags.csv")
    with pytest.raises(InputError, match=r"tags\.csv"):
        read_history([tmp_path / "a.csv", tag_list], ReadOptions())


def test_recordings_of_format_1_are_read_with_no_flags():
    history = read_history([RECORDINGS], ReadOptions())
    assert (history.columns, history.failure_column) == (("Temp, °C", "=flow"), "y")
    assert column(history, "Temp, °C")[:2] == [0.1 + 0.2, None]
    assert history.failed.tolist()[:3] == [False, False, True]


def test_recordings_may_change_columns_and_end_in_a_power_cut(tmp_path):
    start = '#foreshock-recording {"format": 1, "failure": "state"}\n'
    write(tmp_path, start + "time,a,state\n1,0.5,0\n2,0.75,1\n3,0.25,\0\0\0", "1.csv")
    write(tmp_path, start + "time,b,a,state\n4,7,0.5,0\n", "2.csv")
    write(tmp_path, start + "time,b", "3.csv")
    remembered = ReadOptions(time="cycle", failure="mode", failure_words=("TRIP",), remembered=REMEMBERED)
    for options in (ReadOptions(), remembered):
        history = read_history([tmp_path], options)
        assert (column(history, "a"), column(history, "b")) == ([0.5, 0.75, 0.5], [None, None, 7])
        assert history.failed.tolist() == [False, True, False]
        assert reports(history, "cut short", "1.csv, row 5")


def test_a_newer_recording_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read(tmp_path, '#foreshock-recording {"format": 2, "failure": []}\ntime,a\n1,2\n')


@pytest.mark.parametrize(
    "content",
    [
        lambda: gzip.compress(HEADER.encode()) + gzip.compress(LINES[0].encode() * 100_000) * 1000,
        lambda: "time,a\n" + "1" * 3_000_000,
        lambda: ",".join(f"t{n}" for n in range(6000)) + "\n" + "1," * 5999 + "1\n",
        lambda: "tag,cycle,value\n" + "".join(f"t{n % 4000},{n},1\n" for n in range(70_000)),
    ],
    ids=["gzip bomb", "long line", "many columns", "sparse table"],
)
def test_text_past_a_limit_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, content())


def test_workbooks_past_a_limit_are_refused(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active["A1"], workbook.active["ZZ1000000"] = "time", 1
    workbook.save(tmp_path / "far.xlsx")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 40_000_000)
    for name in ("far.xlsx", "bomb.xlsx"):
        with pytest.raises(InputError, match="limit"):
            read_history([tmp_path / name], ReadOptions())
