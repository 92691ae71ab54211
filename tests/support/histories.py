"""A small made-up history, and ways to write it down and read it back."""

from datetime import UTC, datetime, timedelta

import numpy as np

from foreshock_trainer.data.history import ReadOptions, read_history

TAGS = ("Oil °C", "Suction", "Feed rate")
START = datetime(2023, 10, 17, 23, 50)
MOMENTS = [START + timedelta(minutes=5 * row) for row in range(8)]
TIMES = [moment.replace(tzinfo=UTC).timestamp() for moment in MOMENTS]
ROWS = [(61.25 + row, -3.5 - row, 2140.5 + 10 * row) for row in range(8)]
ROWS[2] = (None, *ROWS[2][1:])
SAMPLES = [
    (moment, tag, value)
    for moment, row in zip(MOMENTS, ROWS, strict=True)
    for tag, value in zip(TAGS, row, strict=True)
]


def wide(time=str, number=str, missing="", separator=",", header=("time", *TAGS)):
    lines = [separator.join(header)]
    for moment, row in zip(MOMENTS, ROWS, strict=True):
        lines.append(separator.join([time(moment), *(missing if v is None else number(v) for v in row)]))
    return "\n".join(lines) + "\n"


def write(folder, content, name="history.csv"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, content, **options):
    return read_history([write(folder, content)], ReadOptions(**options))


def column(history, name):
    return [None if np.isnan(v) else v for v in history.values[:, history.columns.index(name)].tolist()]


def assert_is_the_table(history):
    assert sorted(history.columns) == sorted(TAGS)
    assert history.times.tolist() == TIMES
    assert list(zip(*(column(history, tag) for tag in TAGS), strict=True)) == ROWS


def reports(history, *phrases):
    return any(all(phrase in problem for phrase in phrases) for problem in history.problems)
