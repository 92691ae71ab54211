"""Exports that look as if they could be read one way, and mean another."""

from datetime import timedelta

import numpy as np
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_trainer.data.history import ReadOptions, history_from_frame
from support.histories import MOMENTS, START, column, read, reports, wide, write


@pytest.mark.parametrize("header", ["Text_Value,Number_Value", "value_string,value_num", "ValueAsText,Value"])
def test_a_long_table_may_keep_words_and_numbers_in_two_columns(tmp_path, header):
    rows = [
        f"{moment},valve,{('Open', 'Shut')[row % 2]},\n{moment},flow,fine,{row}.5" for row, moment in enumerate(MOMENTS)
    ]
    content = "\n".join([f"time,tag,{header}", *rows])
    history = read(tmp_path, content, keep_word_tags=True)
    assert [history.labels[code] for code in column(history, "valve")] == ["Open", "Shut"] * 4
    assert column(history, "flow") == [row + 0.5 for row in range(8)]
    for_training = read(tmp_path, content)
    assert for_training.columns == ("flow",)
    assert reports(for_training, "no numbers", "valve")


def taking_turns(name, values, levels, order=None):
    """Rows a few minutes apart, each with one of `values` and a reading near that value's level."""
    random = np.random.default_rng(1)
    order = [row % len(values) for row in range(90)] if order is None else order
    lines = []
    for row, which in enumerate(order):
        moment = START + timedelta(seconds=200 * row + int(random.integers(20)))
        lines.append(f"{moment},{values[which]},{random.normal(levels[which], 0.1):.2f},{random.normal():.2f}")
    return [f"time,{name},speed,heat", *lines]


AT_RANDOM = np.random.default_rng(2).integers(3, size=90)
DEVICES = {
    "unlike, under any name": taking_turns("Where", ["north", "south", "roof"], [1, 5, 9]),
    "alike": taking_turns("Probe", ["a", "b", "c"], [1, 1, 1]),
    "numbered": taking_turns("DeviceID", [17, 18], [1, 5]),
    "at no fixed pace": taking_turns("Node no", ["a", "b", "c"], [1, 5, 9], AT_RANDOM),
}


@pytest.mark.parametrize("by_device", [False, True])
@pytest.mark.parametrize("case", DEVICES)
def test_several_devices_rows_are_never_taken_for_one_machines(tmp_path, case, by_device):
    header, *lines = DEVICES[case]
    name = header.split(",")[1]
    content = "\n".join([header, *sorted(lines, key=lambda line: line.split(",")[1] * by_device)])
    with pytest.raises(InputError, match=f"--unit '{name}'; if not, --ignore"):
        read(tmp_path, content)
    assert len(read(tmp_path, content, unit=name).unit_names) > 1
    assert len(read(tmp_path, content, ignore=(name,)).times) == 90
    assert len(read(tmp_path, content, sensors=("speed", "heat")).times) == 90


@pytest.mark.parametrize(
    "lines",
    [
        taking_turns("State", ["loaded", "idle", "stopped"], [1, 5, 9], AT_RANDOM),
        taking_turns("Order ID", ["a", "b", "c"], [1, 1, 1], AT_RANDOM),
        taking_turns("Line speed", [10, 20], [1, 5]),
        taking_turns("Batch ID", ["a", "b", "c"], [1, 5, 9], [0] * 30 + [1] * 30 + [2] * 30),
    ],
    ids=lambda lines: lines[0],
)
def test_a_state_or_a_batch_is_no_device(tmp_path, lines):
    assert len(read(tmp_path, "\n".join(lines)).times) == 90


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["204,211,207", "209,205,210"], None),
        (["8,950,310", "12,7,640", "3,55,2"], None),
        (["204,811,007", "204,812,950"], [204_811_007, 204_812_950]),
        (["5,000,000", "6,000,000"], [5e6, 6e6]),
    ],
)
def test_a_list_in_a_cell_is_no_number_with_thousands_separators(tmp_path, cells, values):
    lines = [f'{moment},1.5,"{cell}"' for moment, cell in zip(MOMENTS, cells, strict=False)]
    history = read(tmp_path, "\n".join(["time,level,other", *lines]))
    if values:
        assert column(history, "other") == values
    else:
        assert (history.columns, reports(history, "no numbers", "other")) == (("level",), True)


def test_a_quiet_weekend_after_a_burst_is_no_stray_date():
    times = 1.7e9 + np.r_[np.arange(200) / 20, 2.5 * 86400]
    assert len(history_from_frame({"time": times, "x": np.ones(201)}, ReadOptions()).times) == 201


@pytest.mark.parametrize(
    ("codec", "names"),
    [
        ("gbk", ("时间", "油温", "入口压力(℃)", "A相电流")),
        ("gbk", ("time", "轴承温度", "主轴转速", "振动")),
        ("cp932", ("日時", "軸受温度", "モーター電流", "圧力")),
        ("cp949", ("time", "베어링 온도", "전류", "압력")),
        ("cp950", ("time", "軸承溫度", "馬達電流", "壓力")),
        ("cp1251", ("Время", "Температура масла", "Ток", "Давление")),
        ("cp1252", ("Zeit", "Größe °C", "Überdruck", "Maß")),
        ("cp1252", ("time", "°C", "µm", "°F")),
    ],
)
def test_names_in_a_windows_code_page(tmp_path, codec, names):
    assert read(tmp_path, wide(header=names).encode(codec)).columns == names[1:]


def test_a_bundle_that_was_trained_on_garbled_names_still_finds_them(tmp_path):
    garbled = "振动".encode("gbk").decode("cp1252")
    history = read(tmp_path, wide(header=("time", "振动", "b", "c")).encode("gbk"), sensors=(garbled,))
    assert history.columns[0] == garbled


@pytest.mark.parametrize(
    ("header", "row", "failed_rows"),
    [
        ("Stop_Start,Recovery,Stop_Hours", "{start},{end},9", [2, 3, 4]),
        ("Start,Back online", "{start},{end}", [2, 3, 4]),
        ("alarm_on,alarm_off", "{start},{end}", [2, 3, 4]),
        ("motor_on,motor_off", "{end},{start}", [2, 3, 4]),
        ("When,Downtime (min)", "{start},10", [2, 3, 4]),
        ("Start,Reported", "{start},{end}", [2]),
        ("Start,Last service", "{start},2023-01-13 08:00", [2]),
        ("Start,Engine hours", "{start},10", [2]),
    ],
)
def test_a_failure_lists_end_under_any_name(tmp_path, header, row, failed_rows):
    failures = write(tmp_path, f"{header}\n{row.format(start=MOMENTS[2], end=MOMENTS[4])}\n", "failures.csv")
    assert np.flatnonzero(read(tmp_path, wide(), failures=failures).failed).tolist() == failed_rows
