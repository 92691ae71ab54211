import subprocess
import sys

from click.testing import CliRunner

from foreshock_trainer.cli import foreshock
from foreshock_trainer.data.history import ReadOptions, read_history
from support.histories import assert_is_the_table, read, wide, write


def convert(*arguments):
    return CliRunner().invoke(foreshock, ["convert", *map(str, arguments)])


def test_the_table_is_written_in_utc_with_nothing_filled_in(tmp_path):
    out = tmp_path / "new" / "out.csv"
    source = write(tmp_path, wide(lambda t: f"{t:%d.%m.%Y %H:%M}", missing="Bad", separator=";").encode("cp1252"))
    assert convert(source, "--out", out).exit_code == 0
    lines = out.read_text("utf-8").splitlines()
    assert (lines[0], lines[3]) == ("time,Oil °C,Suction,Feed rate", "2023-10-18T00:00:00Z,,-5.5,2160.5")
    assert_is_the_table(read_history([out], ReadOptions()))


def test_labels_keeps_a_column_of_words(tmp_path):
    source = write(tmp_path, "cycle,a,grade\n1,5,Kraft\n2,6,80\n")
    assert convert(source, "--labels", "grade").stdout == "time,a,grade\n1,5.0,Kraft\n2,6.0,80.0\n"


def test_names_like_formulas_stay_text_and_read_back(tmp_path):
    source = write(tmp_path, 'cycle,rig,=1+1,"-a,b",state\n1,@x,-2,3,ok\n2,@x,4,5,trip\n')
    result = convert(source, "--unit", "rig", "--failure", "state", "--failure-words", "trip")
    assert result.stdout == "time,rig,'=1+1,\"'-a,b\",state\n1,'@x,-2.0,3.0,0\n2,'@x,4.0,5.0,1\n"
    again = read(tmp_path, result.stdout, unit="rig", failure="state")
    assert (again.columns, again.unit_names) == (("=1+1", "-a,b"), ("@x",))


def test_the_summary_names_period_sampling_gaps_and_doubtful_sensors(tmp_path):
    rows = [
        f"{1_700_000_040 + 60 * row},{row % 7},4,{'' if row % 5 else row},{-5000 if row == 3 else row % 4},\n"
        for row in (*range(30), *range(60, 90))
    ]
    summary = convert(write(tmp_path, "ts,fine,flat,rare,spiky,none\n" + "".join(rows))).stderr
    for expected in (
        "2023-11-14T22:14:00Z to 2023-11-14T23:43:00Z",
        "every 60s",
        "Gaps: 1, the longest 31min",
    ):
        assert expected in summary
    named = {line.split()[0]: line.split(": ")[1] for line in summary.splitlines() if " sensors" in line.split(":")[0]}
    assert named == {"Empty": "'none'.", "Constant": "'flat'.", "Sparse": "'rare'.", "Wild": "'spiky'."}


def test_the_source_is_never_overwritten(tmp_path):
    source = write(tmp_path, wide())
    assert "overwrite" in str(convert(source, "--out", source).exception)
    assert source.read_text("utf-8") == wide()


def test_bad_input_exits_with_2_and_leaves_the_earlier_output(tmp_path):
    out = write(tmp_path, "earlier", "out.csv")
    command = [sys.executable, "-c", "from foreshock_trainer.cli import main; main()", "convert"]
    result = subprocess.run([*command, tmp_path / "gone.csv", "--out", out], capture_output=True, text=True)
    assert (result.returncode, out.read_text()) == (2, "earlier")
    assert "gone.csv" in result.stderr
    assert "Traceback" not in result.stderr
