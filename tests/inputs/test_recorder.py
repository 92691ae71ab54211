import math
import resource
from pathlib import Path

import numpy as np
import pytest

from foreshock_agent.storage.recorder import Recorder, RecordSettings
from foreshock_trainer.data.history import read_history
from foreshock_trainer.data.history.table import ReadOptions

FIXTURE = Path(__file__).parents[1] / "fixtures/recording-v1"
MIDNIGHT = 1_767_225_600  # 2026-01-01T00:00:00Z
HEADER = '#foreshock-recording {"format": 1, "failure": "y"}\ntime,a,y\n'


def record(folder, times, columns=("a", "y"), clock="utc", value=1.5, **settings):
    recorder = Recorder(folder, RecordSettings(**settings), columns, clock)
    for time in times:
        recorder.write(time, np.array([value] * (len(columns) - 1) + [0.0]))
    recorder.close()
    return recorder


def contents(folder):
    return {file.name: file.read_text(encoding="utf-8") for file in sorted(folder.iterdir())}


def rows(folder):
    return [line for text in contents(folder).values() for line in text.splitlines()[2:]]


def minutes(*numbers):
    return [MIDNIGHT + 60 * number for number in numbers]


def write_example(folder):
    recorder = Recorder(folder, RecordSettings(), ("Temp, °C", "=flow", "y"), "utc")
    for time, row in zip(
        minutes(-2, -1, 0, 1, 2),
        [(0.1 + 0.2, 5, 0), (math.nan, -1e-9, 0), (71.5, 6, 1), (71.25, math.nan, math.nan), (70, 7, 0)],
        strict=True,
    ):
        recorder.write(time, np.array(row))
    recorder.close()


def test_the_format_is_that_of_the_fixture(tmp_path):
    write_example(tmp_path)
    assert contents(tmp_path) == contents(FIXTURE)


def test_an_asset_without_a_failure_column(tmp_path):
    record(tmp_path, minutes(0), ("a", None))
    text = '#foreshock-recording {"format": 1, "failure": null}\ntime,a\n2026-01-01T00:00:00Z,1.5\n'
    assert contents(tmp_path) == {"2026-01-01_001.csv": text}


@pytest.mark.parametrize("clock", ["utc", "counter"])
def test_rows_repeated_after_a_kill_are_written_once(tmp_path, clock):
    record(tmp_path / "killed", minutes(-2, -1, 0, 1), clock=clock)
    record(tmp_path / "killed", minutes(-1, 0, 1, 2), clock=clock)
    record(tmp_path / "whole", minutes(-2, -1, 0, 1, 2), clock=clock)
    assert contents(tmp_path / "killed") == contents(tmp_path / "whole")


def test_a_counter_that_was_reset_is_still_recorded(tmp_path):
    record(tmp_path, [1, 2], clock="counter")
    record(tmp_path, [1], clock="counter", value=9.0)
    assert rows(tmp_path) == ["1,1.5,0", "2,1.5,0", "1,9,0"]


def test_a_clock_that_was_years_ahead_does_not_block_later_rows(tmp_path):
    record(tmp_path, minutes(0, 10**7, 1))
    assert len(rows(tmp_path)) == 3


def test_new_columns_start_a_new_file(tmp_path):
    record(tmp_path, minutes(0, 1))
    record(tmp_path, minutes(1, 2), ("a", "b", "y"))
    assert list(contents(tmp_path)) == ["2026-01-01_001.csv", "2026-01-01_002.csv"]
    assert rows(tmp_path)[1:] == ["2026-01-01T00:01:00Z,1.5,0", "2026-01-01T00:02:00Z,1.5,1.5,0"]


@pytest.mark.parametrize("padding", [b"", b"\0" * 4096])
def test_a_file_cut_at_any_byte_is_mended(tmp_path, padding):
    record(tmp_path, minutes(0, 1))
    (file,) = tmp_path.iterdir()
    whole = file.read_bytes()
    for length in range(len(whole)):
        file.write_bytes(whole[:length] + padding)
        record(tmp_path, minutes(0, 1))
        assert contents(tmp_path) == {file.name: whole.decode()}


@pytest.mark.parametrize("spacing", [1, 60])
def test_the_oldest_files_go_first_and_only_ours(tmp_path, spacing):
    (tmp_path / "notes.csv").touch()
    record(tmp_path, minutes(*range(0, 1400 * spacing, spacing)), max_mb=0.02)
    assert 15_000 < sum(file.stat().st_size for file in tmp_path.iterdir()) <= 20_000
    record(tmp_path / "all", minutes(*range(0, 1400 * spacing, spacing)))
    everything = rows(tmp_path / "all")
    kept = [row for file in sorted(tmp_path.glob("*.csv")) for row in file.read_text().splitlines()[2:]]
    assert kept == everything[-len(kept) :]
    assert (tmp_path / "notes.csv").exists()


def test_a_disk_that_fills_is_reported_and_recording_resumes(tmp_path):
    recorder = record(tmp_path, minutes(0))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(HEADER) + 35, limits[1]))
    try:
        recorder.write(*minutes(1), np.array([2.0, 0.0]))
        recorder.flush()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert recorder.dropped == 1
    assert str(tmp_path) in recorder.problem
    recorder.write(*minutes(2), np.array([3.0, 0.0]))
    recorder.flush()
    assert recorder.problem is None
    assert rows(tmp_path) == ["2026-01-01T00:00:00Z,1.5,0", "2026-01-01T00:02:00Z,3,0"]


def test_a_file_taken_away_is_begun_again_with_its_header(tmp_path):
    recorder = record(tmp_path, minutes(0))
    (tmp_path / "2026-01-01_001.csv").unlink()
    recorder.write(*minutes(1), np.array([2.0, 0.0]))
    recorder.flush()
    assert contents(tmp_path) == {"2026-01-01_001.csv": HEADER + "2026-01-01T00:01:00Z,2,0\n"}


def test_a_file_that_a_spreadsheet_saved_again_is_left_alone(tmp_path):
    record(tmp_path, minutes(0))
    file = tmp_path / "2026-01-01_001.csv"
    file.write_bytes(saved := file.read_text().encode("utf-16"))
    record(tmp_path, minutes(1))
    assert file.read_bytes() == saved
    assert (tmp_path / "2026-01-01_002.csv").read_text() == HEADER + "2026-01-01T00:01:00Z,1.5,0\n"


def test_the_trainer_reads_the_fixture():
    history = read_history([FIXTURE], ReadOptions())
    assert (history.columns, history.failure_column) == (("Temp, °C", "=flow"), "y")
    assert history.times.tolist() == minutes(-2, -1, 0, 1, 2)
    assert history.failed.tolist() == [False, False, True, True, False]  # an empty cell does not end a stop
    np.testing.assert_array_equal(history.values[:2], [[0.1 + 0.2, 5], [math.nan, -1e-9]])


@pytest.mark.parametrize("clock", ["utc", "counter"])
def test_the_trainer_reads_a_recording_whose_columns_changed(tmp_path, clock):
    times = minutes(0, 1, 2, 3) if clock == "utc" else [1, 2, 3, 4]
    record(tmp_path, times[:2], clock=clock)
    record(tmp_path, times[2:], ("b", "a", "y"), clock=clock)
    history = read_history([tmp_path], ReadOptions())
    assert (history.clock, history.times.tolist(), history.columns) == (clock, times, ("a", "b"))
    assert np.isnan(history.values).sum(axis=0).tolist() == [0, 2]
