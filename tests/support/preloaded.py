"""What the fork server loads once, so that the commands which it starts need not: the libraries and the kernels."""

import gc

import click

import foreshock_agent.service.loop  # noqa: F401
from foreshock_agent.bundle import Bundle
from foreshock_agent.monitor import Monitor
from foreshock_trainer.cli import foreshock
from support.bundles import faulty_rows, small_spec

# Nothing here may compute with polars, whose threads would not survive the fork.
for name in ("train", "alarms", "explain", "replay"):
    foreshock.get_command(click.Context(foreshock), name)

monitor = Monitor(Bundle(small_spec()))
for row in faulty_rows(100):
    monitor.feed(row["time"], row)

gc.freeze()  # or each child's collector would go through all of this, and copy its pages
