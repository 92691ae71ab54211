import json

import numpy as np
import pytest
from click.testing import CliRunner

from foreshock_trainer.cli import foreshock


@pytest.fixture
def run(tmp_path):
    """Run the command on 400 rows whose flow steps at row 120 and, less, whose level steps at row 330."""
    flow, level = np.random.default_rng(0).standard_normal((2, 400))
    flow[120:] += 12
    level[330:] -= 7

    def run(*flags, **columns):
        columns |= {"flow": flow.round(3), "level": level.round(3)}
        lines = [",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)]]
        (tmp_path / "history.csv").write_text("\n".join(lines))
        return CliRunner().invoke(foreshock, ["changes", str(tmp_path / "history.csv"), *flags])

    return run


MINUTES = [f"2025-03-01T{row // 60:02}:{row % 60:02}:00Z" for row in range(400)]


def test_json_gives_row_time_and_sensors(run):
    assert json.loads(run("--json", time=MINUTES).stdout) == {
        "changes": [
            {"row": 120, "time": "2025-03-01T02:00:00Z", "sensors": ["flow"]},
            {"row": 330, "time": "2025-03-01T05:30:00Z", "sensors": ["level"]},
        ]
    }


def test_a_count_and_the_table(run):
    assert run("-k", "1", time=MINUTES).stdout.splitlines() == [
        "row  time                  sensors",
        "120  2025-03-01T02:00:00Z  flow",
    ]


def test_no_change_is_said_in_words(run):
    assert run("--until", "2025-03-01T01:50", time=MINUTES).stdout == "No changes found.\n"


def test_units_are_searched_apart_and_rows_count_through_the_history(run):
    result = run("--json", "--unit", "pump", pump=["a"] * 120 + ["b"] * 280, cycle=[*range(120), *range(280)])
    assert json.loads(result.stdout) == {"changes": [{"unit": "b", "row": 330, "time": 210, "sensors": ["level"]}]}


def test_a_table_with_no_time_column(run):
    assert [change["row"] for change in json.loads(run("--json").stdout)["changes"]] == [120, 330]


def test_a_negative_count_is_refused(run):
    assert run("-k", "-1", time=MINUTES).exit_code == 2
