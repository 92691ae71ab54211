"""A live monitor that is fed a history a stretch at a time, and all that it has said."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.command import Command
from foreshock_agent.monitor import Monitor
from foreshock_trainer.data.dataset.answers import seconds


def rows_of(history, start, stop=None):
    """A copy, to plant faults in."""
    times = history.times[start:stop].copy()
    return dataclasses.replace(
        history,
        times=times,
        values=history.values[start:stop].copy(),
        failed=history.failed[start:stop].copy(),
        unit_starts=np.array([0, len(times)]),
    )


def column(history, name):
    """A view."""
    return history.values[:, history.columns.index(name)]


def first_sensors(findings):
    return [finding.sensors[0].name for finding in findings]


class Watch:
    def __init__(self, bundle, history):
        self.history = history
        self.monitor = Monitor(bundle, "pump")
        self.row = 0
        self.messages = []
        self.events = []

    def __getitem__(self, name):
        return column(self.history, name)

    def run_to(self, stop=None):
        """Feed the rows up to `stop`, and return the messages of findings that they give."""
        history, heard = self.history, len(self.messages)
        stop = len(history.times) if stop is None else stop
        for row in range(self.row, stop):
            values = dict(zip(history.columns, history.values[row].tolist(), strict=True))
            values[history.failure_column] = history.failed[row]
            self.events += self.monitor.feed(history.times[row], values)
        self.row = stop
        self.messages += self.monitor.findings.take_messages()
        return self.messages[heard:]

    def told_by(self, stop=None):
        """The same, but only those that ask for the operator's attention."""
        return [message for message in self.run_to(stop) if message.is_told]

    def answer(self, action, **fields):
        self.events += self.monitor.obey(Command(id=str(self.row), action=action, **fields))
        self.messages += self.monitor.findings.take_messages()

    def restart(self, bundle=None):
        saved = self.monitor.snapshot()
        self.monitor = Monitor(bundle or self.monitor.bundle, "pump")
        self.monitor.restore(saved)

    def edited(self, **changes):
        """The monitor's bundle, with these fields of its spec changed."""
        return Bundle(replace(self.monitor.bundle.spec, **changes))

    def row_of(self, time):
        return int(np.searchsorted(self.history.times, seconds(time)))

    @property
    def state(self):
        return self.monitor.state()

    @property
    def told(self):
        return [message for message in self.messages if message.is_told]

    @property
    def serious(self):
        """The findings that are open at `alert` or `danger`."""
        return [finding for finding in self.state.findings if finding.severity != "notice"]
