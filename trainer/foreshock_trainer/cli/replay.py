"""`foreshock replay`: a history's rows, published over MQTT."""

import dataclasses
import math
from pathlib import Path

import click

from foreshock_agent.basics.errors import InputError
from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_trainer.cli.broker_options import broker_options
from foreshock_trainer.cli.options import labels_option, reading_options, start_time
from foreshock_trainer.data.history import ReadOptions, read_history
from foreshock_trainer.data.progress import log
from foreshock_trainer.workflows.replay import USUAL_ROWS_A_SECOND, replay


@click.command("replay")
@reading_options
@labels_option
@broker_options
@click.option("--topic", required=True, help="Where to publish. With --unit, {unit} is each unit's name.")
@click.option(
    "--speed",
    metavar="N|max",
    help=f"A multiple of real time, or rows a second for a counter.  [default: {USUAL_ROWS_A_SECOND} rows a second]",
)
@click.option("--from", "start", metavar="TIME", help="Publish only rows from this time on.")
def command(
    paths: tuple[Path, ...],
    reading: ReadOptions,
    labels: tuple[str, ...],
    broker: BrokerSettings,
    topic: str,
    speed: str | None,
    start: str | None,
) -> None:
    """Publish a history over MQTT: one flat JSON message a row, at QoS 1."""
    pace = None if speed is None else _speed(speed)
    # A bundle may have any column of words as its regime or running state.
    history = read_history(paths, dataclasses.replace(reading, label_columns=labels, keep_words=True))
    for problem in history.problems:
        log.info("%s", problem)
    first = start_time(start, history.clock, reading.following(history))
    rows = replay(history, broker, topic, speed=pace, start=first, failure_words=reading.failure_words)
    log.info("The broker acknowledged %s rows.", f"{rows:,}")


def _speed(text: str) -> float:
    try:
        speed = math.inf if text.strip().lower() == "max" else float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not (speed == 0 or speed >= 1e-3):
        raise InputError(f"--speed: {text!r} is not a speed. Give a multiple of real time, such as 60, or max.")
    return speed or math.inf
