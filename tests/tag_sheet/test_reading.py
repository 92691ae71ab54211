"""One sheet, however it was saved, reads the same in the trainer and in the agent."""

import gzip
import random

import pytest
from openpyxl import Workbook

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.tag_sheet import read_csv_sheet, sheet_text
from foreshock_agent.bundle.tags import Tag
from foreshock_trainer.data.dataset.tag_sheet import read_tag_sheet

SHEET = "tag,units,role,low,high,for\nbearing,°C,watch,-5.5,1500,10min\nload,,condition,,,\n"
TAGS = {"bearing": Tag(units="°C", role="watch", low=-5.5, high=1500, duration=600), "load": Tag(role="condition")}


def written(folder, content):
    (folder / "tags.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "tags.csv"


@pytest.mark.parametrize(
    "content",
    [
        SHEET.encode("utf-8-sig"),
        SHEET.encode("cp1252"),
        SHEET.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        SHEET.encode("utf-16-be"),
        SHEET.replace("\n", "\r"),
        "sep=;\n" + SHEET.replace(",", ";").replace("-5.5", "-5,5").replace("1500", "1.500,0"),
        SHEET.replace(",", ";").replace("-5.5", "-5,5").replace("1500", "1.500"),
        SHEET.replace("1500", "1\u202f500").replace("condition,,,", "condition,-,n/a,-"),
        SHEET.replace("1500", '"1,500"').replace("-5.5", "\N{MINUS SIGN}5.5 °C"),
        "Tags of pump 7,,\n\n" + SHEET.replace(",", " , ") + ",,,\n# checked in May\n",
        "Notes,For,High,Low,Role,Unit,Tag\nnew,600 s,1500,-5.5,Watch,°C,bearing\n,,,,CONDITION,,load\n",
    ],
)
def test_both_readers_read_it_however_it_was_saved(tmp_path, content):
    file = written(tmp_path, content)
    assert read_csv_sheet(file).tags("utc") == read_tag_sheet(file).tags("utc") == TAGS


def test_the_trainer_also_reads_gzip_and_a_workbook_with_a_cover_sheet(tmp_path):
    assert read_tag_sheet(written(tmp_path, gzip.compress(SHEET.encode()))).tags("utc") == TAGS
    workbook = Workbook()
    workbook.active.append(["Pump 7"])
    worksheet = workbook.create_sheet("Tags")
    for row in (["Tags of pump 7"], [], ["tag", "units", "role", "low", "high", "for"]):
        worksheet.append(row)
    worksheet.append(["bearing", "°C", "watch", -5.5, 1500, "10min"])
    worksheet.append(["load", None, "condition"])
    workbook.save(tmp_path / "tags.xlsx")
    assert read_tag_sheet(tmp_path / "tags.xlsx").tags("utc") == TAGS
    with pytest.raises(InputError, match="Save it as CSV"):
        read_csv_sheet(tmp_path / "tags.xlsx")
    worksheet["E5"] = "hot"
    workbook.save(tmp_path / "tags.xlsx")
    with pytest.raises(InputError, match="sheet 'Tags', row 5, column 'high': 'hot' is not a number"):
        read_tag_sheet(tmp_path / "tags.xlsx")


@pytest.mark.parametrize(
    ("content", "error"),
    [
        ("tag,role\na,watch\n\nb,wacth\n", "row 4, column 'role'.*Did you mean 'watch'"),
        ("tag,high\na,nan\n", "row 2, column 'high': 'nan' is not a number"),
        ("tag;high\na;1.500\n", "row 2, column 'high': '1.500' could be a fraction or thousands"),
        ("tag,matters\na,0\n", "row 2, column 'matters'"),
        ("tag,high,high_high\na,90,80\n", "row 2, column 'high_high': 80 is below the 90"),
        ("tag,high,for\na,90,10\n", "row 2, column 'for'.*a number and a unit"),
        ("tag,hihg\na,90\n", "row 1, column 'hihg'.*Did you mean 'high'"),
        ("tag,high,High\na,1,2\n", "two columns are named 'high'"),
        ("tag,high\na,90\na,80\n", "row 3, column 'tag': 'a' is in row 2 too"),
        ("tag,high\n,90\n", "row 2, column 'tag': it is empty"),
        ("tag,high\na,90,5\n", "row 2: it has more cells than the header"),
        ('tag,description,high\na,"2 in. pipe,90\nb,oil,80\n', "row 2.*quote"),
        ("name,high\na,90\n", "no column is named 'tag'"),
        ("", "no column is named 'tag'"),
    ],
)
def test_a_wrong_cell_is_named_by_row_and_column(tmp_path, content, error):
    with pytest.raises(InputError, match=f"tags.csv.*{error}"):
        read_csv_sheet(written(tmp_path, content)).tags("utc")


@pytest.mark.parametrize("clock", ["utc", "counter"])
def test_what_is_written_reads_back_the_same_and_holds_no_formula(tmp_path, clock):
    rng = random.Random(0)
    texts = ["=1+1", "'=x", "-20 side", "@a", "a;b;c;d", 'a "b", c', "温度", "# 2 pump", "tag", "007", "+"]
    tags = {
        name: Tag(
            description=rng.choice(texts),
            units=rng.choice(texts),
            matters=rng.random(),
            low=-rng.random() * 1e-7,
            duration=rng.choice([0.0, 0.25, 90.0, 7200.0, None]),
        )
        for name in texts
    }
    text = sheet_text(tags, clock)
    assert read_csv_sheet(written(tmp_path, text)).tags(clock) == tags
    assert not any(start + sign in text for start in ",\n" for sign in "=+@")
