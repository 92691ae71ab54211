"""One asset of the real runtime on a simulated wall clock, and gateways that deliver to it."""

import json
from itertools import pairwise
from operator import itemgetter

import msgspec
import numpy as np

from foreshock_agent.basics.problems import Problems
from foreshock_agent.runtime.config import Config
from foreshock_agent.runtime.fleet import Fleet
from foreshock_agent.storage.journal import Batch
from support.agents import SENSORS, asset
from support.bundles import START, sensor_names

NAMES = sensor_names(4)
TICK_SECONDS = 0.5
TRANSIT_SECONDS = 0.02


def plant_rows(count=900, fault_at=600, size=12.0, sensor="x3", seed=0, step=1.0):
    """Four sensors of unit noise around 10, 20, 30 and 40. One steps up by `size` at row `fault_at`."""
    values = np.random.default_rng(seed).normal([10.0, 20.0, 30.0, 40.0], 1.0, (count, 4))
    values[fault_at:, NAMES.index(sensor)] += size
    rows = enumerate(values.round(4).tolist())
    return [{"time": START + index * step} | dict(zip(NAMES, row, strict=True)) for index, row in rows]


def streamed(rows, names=NAMES, offset=0.0, delay=0.0):
    """(arrival, payload) for each row, from a gateway whose clock is `offset` ahead: a number, or one of the time."""
    offset_at = offset if callable(offset) else lambda _: offset
    return [
        (
            row["time"] + TRANSIT_SECONDS + delay,
            {"time": row["time"] + offset_at(row["time"] - START)} | {name: row[name] for name in names if name in row},
        )
        for row in rows
        if any(name in row for name in names)
    ]


def batched(messages, size, phase=0):
    """Every `size` messages as one, sent with the last of them. The first has `phase` fewer."""
    cuts = [0, *range(size - phase, len(messages), size), len(messages)]
    parts = [messages[start:end] for start, end in pairwise(cuts)]
    return [(part[-1][0], [payload for _, payload in part]) for part in parts]


class Site:
    """The asset `pm1` on the bundle in `bundle`, with any further asset settings."""

    def __init__(self, folder, bundle, **settings):
        self._folder, self._settings = folder, {"bundle": bundle and str(bundle)} | settings
        self.events, self.healths, self.said, self.now = [], [], set(), None
        self.notices = []  # each change of state, with its time
        self.arrivals = []  # when each event was decided
        self._start()

    def _start(self):
        assets = [asset(**self._settings)]
        config = {"agent_id": "edge1", "broker": {"host": "unused"}, "state_dir": str(self._folder), "assets": assets}
        self.problems = Problems()
        self.fleet = Fleet(msgspec.convert(config, Config), self.problems)
        assert not self.fleet.refused, self.fleet.refused
        self.asset = self.fleet.assets["pm1"]

    def restart(self, **settings):
        snapshot = self.fleet.snapshot()
        self._settings |= settings
        self._start()
        self.fleet.restore(snapshot)

    def run(self, *gateways, speed=None, linger=8.0):
        """Deliver in order of arrival: on time, or a year later at `speed` times the pace."""
        messages = sorted((message for gateway in gateways for message in gateway), key=itemgetter(0))
        for arrival, payload in messages:
            self.wait_until(arrival if speed is None else START + 365 * 86400 + (arrival - START) / speed)
            self._apply([(SENSORS, json.dumps(payload).encode(), False, 0)], tick=False)
        self.wait_until(self.now + linger)
        return self

    def wait_until(self, now):
        while self.now is not None and (tick := (self.now // TICK_SECONDS + 1) * TICK_SECONDS) <= now:
            self.now = tick
            self._apply([], tick=True)
        self.now = now

    def _apply(self, messages, tick):
        self.fleet.apply(Batch(0, self.now, messages, tick, False))
        if tick:
            self.asset.notice_silence(self.now)
        assert not self.asset.errors, self.problems.current()
        results = self.fleet.results
        self.events += json.loads(msgspec.json.encode(results.events)) if results.events else []
        self.arrivals += [self.now] * len(results.events)
        for state in results.changes:
            self.notices.append((self.now - START, state))
            self.healths += [state.health] if [state.health] != self.healths[-1:] else []
            self.said |= set(self.problems.current())
        results.events.clear()
        results.changes.clear()

    @property
    def state(self):
        return self.asset.state(self.now)

    @property
    def raised(self):
        """Seconds from the start to each raise's arrival, and the sensor that it blames most."""
        raises = [
            (at, event) for at, event in zip(self.arrivals, self.events, strict=True) if event["state"] == "raised"
        ]
        return [(at - START, event["sensors"][0]["name"]) for at, event in raises]

    def has_said(self, *words):
        return any(all(word in problem for word in words) for problem in self.said)
