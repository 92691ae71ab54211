"""Measured machines, and the ways in which a gateway may send their rows.

Each machine's bundle is trained on its first rows. Rows are sent as they are, with their gaps and failures.
"""

import csv
import gzip
import json
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from foreshock_agent.basics.times import format_time
from foreshock_agent.sparkplug.wire import new_payload
from foreshock_trainer import api

TRAINING_ROWS = 6000
FLOAT = 9  # Sparkplug's datatype for 32 bits, which is what most PLCs have
ROW_TOPIC = "plant/pm1/sensors"


class Machine(NamedTuple):
    name: str
    bundle: Path
    rows: list[tuple[float, dict[str, float]]]  # each one's time, and its values by tag


def mill(data, folder):
    """61 sensors every two minutes. Time jumps after most sheet breaks.

    The mill changes much after the rows of training, so in the later ones an alarm and several findings mostly stand.
    """
    rows = []
    for record in _records(data / "papermill" / "papermill.csv.gz"):
        time = datetime.strptime(record.pop("time"), "%m/%d/%y %H:%M").replace(tzinfo=UTC)
        rows.append((time.timestamp(), _numbers(record)))
    flags = {"failure": "y", "ignore": "x61", "regime": "x28", "horizon": "60min", "min_lead": "6min"}
    bundle = _trained(folder / "mill", rows, flags | {"settle": "20min", "warning_time": "20%"})
    return [
        Machine("Mill, later rows", bundle, rows[TRAINING_ROWS:]),
        Machine("Mill, rows of training", bundle, rows[:TRAINING_ROWS]),
    ]


def turbine(data, folder):
    """20 sensors every ten minutes. Most are temperatures in whole degrees, which often stay the same."""
    rows = []
    for record in _records(data / "wind_turbines" / "wind_turbines.csv.gz"):
        if record.pop("unit") == "T06":
            time = datetime.fromisoformat(record.pop("time"))
            rows.append((time.timestamp(), _numbers(record)))
    return [Machine("Turbine", _trained(folder / "turbine", rows, {}), rows[TRAINING_ROWS:])]


def _records(path):
    with gzip.open(path, "rt", newline="") as file:
        yield from csv.DictReader(file)


def _numbers(record):
    return {tag: json.loads(text) for tag, text in record.items() if text}


def _trained(bundle, rows, flags):
    if not bundle.exists():
        history = {"time": [format_time(time, "utc") for time, _ in rows[:TRAINING_ROWS]]}
        for tag in rows[0][1]:
            history[tag] = [values.get(tag) for _, values in rows[:TRAINING_ROWS]]
        api.train(history, bundle, **flags)
    return bundle


def _changes(rows):
    """The first row, and then only the values that differ from the row before."""
    yield rows[0]
    for (_, before), (time, values) in pairwise(rows):
        changed = {tag: value for tag, value in values.items() if value != before.get(tag)}
        if changed:
            yield time, changed


# Each of these takes rows, and gives an input's settings and an iterator of topics and payloads.


def json_rows(rows):
    def messages():
        for time, values in rows:
            yield ROW_TOPIC, json.dumps({"time": format_time(time, "utc"), **values}).encode()

    return {"topic": ROW_TOPIC}, messages()


def fast_json_rows(rows):
    """Live samples often come faster than the historian kept them. Here the times are drawn together, ten to a row."""
    start = rows[0][0]
    return json_rows((start + (time - start) / 10, values) for time, values in rows)


def json_changes(rows):
    settings, messages = json_rows(_changes(rows))
    return settings | {"hold": "1h"}, messages


def topic_for_each_tag(rows):
    def messages():
        for time, values in rows:
            stamp = format_time(time, "utc")
            for tag, value in values.items():
                yield f"plant/pm1/{tag}", json.dumps({"time": stamp, "value": value}).encode()

    return {"topic": "plant/pm1/+", "format": "value"}, messages()


def topic_for_each_change(rows):
    settings, messages = topic_for_each_tag(_changes(rows))
    return settings | {"hold": "1h"}, messages


def sparkplug(rows):
    """A birth with names, and then the changed metrics by alias."""
    aliases = {tag: alias for alias, tag in enumerate(rows[0][1], 1)}

    def messages():
        for number, (time, values) in enumerate(_changes(rows)):
            payload = new_payload()
            payload.timestamp = round(time * 1000)
            payload.seq = number % 256
            for tag, value in values.items():
                metric = payload.metrics.add(alias=aliases[tag], timestamp=payload.timestamp, float_value=value)
                if number == 0:
                    metric.name = tag.encode()
                    metric.datatype = FLOAT
            yield f"spBv1.0/plant/{'NDATA' if number else 'NBIRTH'}/pm1", payload.SerializeToString()

    return {"topic": "spBv1.0/plant/NDATA/pm1", "format": "sparkplug"}, messages()


FEEDS = {
    "JSON rows": json_rows,
    "JSON rows, ten times faster than trained": fast_json_rows,
    "JSON, changes only": json_changes,
    "a topic for each tag": topic_for_each_tag,
    "a topic for each tag, changes only": topic_for_each_change,
    "Sparkplug, changes only": sparkplug,
}
