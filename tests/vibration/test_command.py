import json
import re

import numpy as np
import pandas
import pytest
from click.testing import CliRunner
from scipy.io import wavfile

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.cli.vibration import command
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.workflows.vibration import wav
from foreshock_trainer.workflows.vibration.simulation import Defect, Machine, simulate

RATE = 10_000
FLAGS = ("--rpm", "1482", "--elements", "9", "--element-diameter", "7.94", "--pitch-diameter", "39.04")
_random = np.random.default_rng(0)
SOUND = simulate(Machine(sample_rate=RATE), _random)
WORN = simulate(Machine(sample_rate=RATE), _random, Defect(3.585, 0.1))
COUNTS = np.round(np.column_stack([SOUND, WORN]) * 1000).astype(np.int16)


def run(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def verdicts(*arguments):
    return [json.loads(line) for line in run(*arguments, "--json").splitlines()]


def listed(folder, text):
    (folder / "list.csv").write_text(text)
    return folder / "list.csv"


def write_24_bits(path):
    wavfile.write(path, RATE, np.zeros((len(COUNTS) * 3, 2), np.uint8))
    header = bytearray(path.read_bytes()[:44])
    header[32], header[34] = 6, 24
    path.write_bytes(header + COUNTS.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes())


def test_every_kind_of_file_gives_the_same_verdicts(tmp_path):
    wavfile.write(tmp_path / "16.wav", RATE, COUNTS)
    wavfile.write(tmp_path / "float.wav", RATE, COUNTS.astype(np.float32))
    write_24_bits(tmp_path / "24.wav")
    np.savetxt(tmp_path / "bare.txt", COUNTS, "%d", "\t")
    timed = np.column_stack([np.arange(RATE) / 10, COUNTS])
    np.savetxt(tmp_path / "timed.csv", timed, "%.1f", ";", header="Time (ms);a;b", comments="")
    (tmp_path / "timed.csv").write_text((tmp_path / "timed.csv").read_text().replace(".", ","))
    np.savetxt(tmp_path / "stated.csv", COUNTS, "%d", ",", header="Sample rate: 10 kHz\n\nx,y", comments="")
    files = "16.wav,,ball\nfloat.wav,,ball\n24.wav,,\nbare.txt,10000,\ntimed.csv,,\nstated.csv,,\n"
    lines = verdicts(
        listed(tmp_path, f"Survey of March\n\nFile,Sample rate,fault\n,Hz,\n{files}"), *FLAGS, "--g-per-count", 0.001
    )
    assert [(line["channel"], line["bearing"]) for line in lines] == [(1, "none"), (2, "outer_race")] * 6
    assert lines[1]["acceleration_rms"] == pytest.approx(WORN.std(), rel=1e-3)
    assert all(line | {"file": "16.wav"} == lines[index % 2] for index, line in enumerate(lines))


def test_a_spoilt_file_is_a_problem_and_the_rest_go_on(tmp_path):
    wavfile.write(tmp_path / "whole.wav", RATE, COUNTS[:, 1])
    (tmp_path / "cut.wav").write_bytes((tmp_path / "whole.wav").read_bytes()[:15_001])
    (tmp_path / "empty.wav").touch()
    (tmp_path / "word.csv").write_text("g\n" + "\n".join(map(str, [*COUNTS[:, 1], "OVER", 1])))
    np.savetxt(tmp_path / "gap.csv", np.delete(np.column_stack([np.arange(RATE) / RATE, WORN]), range(70, 90), 0))
    files = listed(tmp_path, "file\ncut.wav\nempty.wav\nword.csv\ngap.csv\nwhole.wav\n")
    *spoilt, whole = verdicts(files, *FLAGS, "--sample-rate", RATE)
    assert [line["problem"].split(":")[0] for line in spoilt] == ["truncated", "truncated", "not finite", "truncated"]
    assert {(line["bearing"], line["velocity_rms"]) for line in spoilt} == {("none", None)}
    assert (whole["bearing"], whole["problem"]) == ("outer_race", None)


def test_a_dead_channel_keeps_its_place_and_a_lost_time_spoils_nothing(tmp_path):
    rows = [f"{index / RATE if index else ''},,{sample:.4f}" for index, sample in enumerate(WORN)]
    (tmp_path / "wave.csv").write_text("\n".join(["time,de,nde", *rows]))
    dead, worn = verdicts(listed(tmp_path, "file\nwave.csv\n"), *FLAGS)
    assert dead["problem"].startswith("not finite")
    assert (worn["channel"], worn["bearing"]) == (2, "outer_race")


def test_a_list_may_be_a_workbook(tmp_path):
    wavfile.write(tmp_path / "a.wav", RATE, COUNTS)
    pandas.DataFrame({"file": ["a.wav"], "rpm": [1482], "outer": [3.585]}).to_excel(tmp_path / "list.xlsx")
    assert [line["bearing"] for line in verdicts(tmp_path / "list.xlsx")] == ["none", "outer_race"]


def test_the_history_is_in_order_of_time_and_the_page_keeps_names_as_text(tmp_path):
    wavfile.write(tmp_path / "<b>.wav", RATE, WORN.astype(np.float32))
    wavfile.write(tmp_path / "new.wav", RATE, SOUND.astype(np.float32))
    files = listed(tmp_path, "file;time\n<b>.wav;14.03.2026 09:00\nnew.wav;13.03.2026 09:00\n")
    run(files, *FLAGS, "--out", tmp_path / "out.csv", "--names", "fan", "--timezone", "Europe/Berlin")
    history = read_history([tmp_path / "out.csv"], ReadOptions())
    assert history.times.tolist() == [1773388800, 1773475200]
    before, after = history.values[:, history.columns.index("fan_outer_race_score")]
    assert before < 3 < after
    run(files, *FLAGS, "--out", tmp_path / "out.html")
    assert "Outer race defect in 1 of 2 waveforms, first in &lt;b&gt;.wav" in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("name,rpm\na.wav,5\n", (), "no column named `file`"),
        ("file,rpm\na.wav,5\nb.wav,5\n", (), "row 3: there is no file 'b.wav'"),
        ("file,rpm\na.wav,5\na.wav,fast\n", (), "row 3: `rpm` is 'fast'"),
        ("file,rpm,time\na.wav,5,2026-03-01 08:00\na.wav,5,noon\n", (), "row 3: 'noon' is not a time"),
        ("file\nbare.csv\n", (), "sampling rate is unknown"),
        ("file\na.wav\n", ("--rpm", "nan"), "--rpm: give a number"),
        ("file\na.wav\n", ("--elements", "9"), "needs its elements, its element diameter and"),
        ("file\nbare.csv\n", ("--out", "bare.csv"), "would overwrite"),
        ("file\na.wav\n", (), "past the limit"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(tmp_path, monkeypatch, text, flags, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(wav, "MAX_SAMPLES", 1000)
    wavfile.write("a.wav", RATE, COUNTS)
    np.savetxt("bare.csv", COUNTS[:500, 0], "%d")
    with pytest.raises(InputError, match=re.escape(message)):
        run(listed(tmp_path, text), *flags)
