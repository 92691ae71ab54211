"""`foreshock rul`: how long each unit has left."""

import csv
import sys
from pathlib import Path

import click

from foreshock_agent.bundle import load_bundle
from foreshock_trainer.cli.options import reading_options
from foreshock_trainer.data.dataset.reading import read_for
from foreshock_trainer.data.history import ReadOptions, safe_cell
from foreshock_trainer.evaluate.alarms import final_estimates


@click.command("rul")
@click.argument("folder", metavar="BUNDLE", type=Path)
@reading_options
def command(folder: Path, paths: tuple[Path, ...], reading: ReadOptions) -> None:
    """Print each unit's median RUL and 80% interval at its last row, as CSV, in seconds or counts."""
    bundle = load_bundle(folder)
    estimates = final_estimates(bundle, read_for(bundle.spec, paths, reading))
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["unit", "rul", "low", "high"])
    table.writerows((safe_cell(unit), each.median, each.low, each.high) for unit, each in estimates.items())
