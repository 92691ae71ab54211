"""All the assets and their inputs: batches go in, results come out, the same every time."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.problems import Problems
from foreshock_agent.bundle import Bundle, load_bundle
from foreshock_agent.bundle.tag_sheet import TagSheet, read_csv_sheet
from foreshock_agent.inputs import Router
from foreshock_agent.monitor import Acquisition, Monitor
from foreshock_agent.runtime.answers import BY_SPARKPLUG, CommandHandler
from foreshock_agent.runtime.asset import Asset, Results
from foreshock_agent.runtime.config import AssetSettings, Config
from foreshock_agent.storage.journal import Batch
from foreshock_agent.storage.recorder import Recorder
from foreshock_agent.storage.snapshot import Snapshot

MEASURED = "#waveform/"  # before an asset's name: the topic of a waveform's measurement in a batch


class _SavedMonitors(Mapping[str, bytes]):
    """Each monitor is saved when it is asked for, so use this before the next batch."""

    def __init__(self, monitors: Mapping[str, Acquisition | bytes]) -> None:
        self._monitors = monitors

    def __getitem__(self, name: str) -> bytes:
        monitor = self._monitors[name]
        return monitor if isinstance(monitor, bytes) else monitor.snapshot()

    def __iter__(self) -> Iterator[str]:
        return iter(self._monitors)

    def __len__(self) -> int:
        return len(self._monitors)


class Fleet:
    """An asset that cannot be set up is listed in `refused`. If it is `running`, it stays as it was.

    A running asset whose settings, model and sheet are unchanged is taken over as it is. If `only` names an asset,
    so are all the others, whatever has become of their files.
    """

    def __init__(
        self, config: Config, problems: Problems, running: "Fleet | None" = None, only: str | None = None
    ) -> None:
        self.router = Router()
        self.results: Results = running.results if running else Results()
        self._earlier = dict(running.assets) if running else {}
        self.assets: dict[str, Asset] = {}
        self.refused: dict[str, str] = {}  # the reason, by asset
        self._problems = problems
        self._recordings = Path(config.state_dir) / "recordings"
        self.commands = CommandHandler(self._recordings, problems)
        self._unused_states: dict[str, bytes] = {}
        self._unused_aligners: dict[str, bytes] = {}
        self._recorders: list[Recorder] = []
        self._input_errors = 0
        load, read_sheet = functools.cache(_load), functools.cache(read_csv_sheet)
        for settings in config.assets:
            if running and only not in (None, settings.name):
                self._take_over(settings.name, running)
                continue
            try:
                bundle = load(settings.bundle) if settings.bundle else None
                if isinstance(bundle, InputError):
                    raise bundle
                self._add(settings, bundle, read_sheet(Path(settings.tags)) if settings.tags else None)
            except InputError as error:
                self.refused[settings.name] = f"Asset {settings.name!r}: {error}"
                if old := self._earlier.get(settings.name):
                    self.refused[settings.name] += " It keeps running as it was."
                    self._add(old.settings, old.bundle, old.sheet)

    def warm_up(self) -> None:
        """Have numba compile or load its kernels now, and not while samples wait."""
        for bundle in {asset.bundle for asset in self.assets.values() if asset.bundle}:
            monitor = Monitor(bundle)
            monitor.feed(0.0, dict.fromkeys(monitor.columns, 0.0))
            monitor.rul()
            monitor.health(0.0)
        if waveforms := next((asset.waveforms for asset in self.assets.values() if asset.waveforms), None):
            waveforms.warm_up()

    def apply(self, batch: Batch) -> list[tuple[str, bytes]]:
        """Feed the monitors. Returns the Sparkplug rebirth requests that are due."""
        dispatch, now = self.router.dispatch, batch.now
        for topic, payload, retained, _ in batch.messages:
            try:
                if topic[:1] != "#":
                    dispatch(topic, payload, retained, now)
                elif not topic.startswith(MEASURED):
                    self._command(topic, payload, retained, now)
                elif measured := self.assets.get(topic.removeprefix(MEASURED)):
                    measured.add_measurement(payload, now)
            except Exception as error:  # else this message would end the agent again at each replay
                self._input_errors += 1
                self._problems.note("input error", f"A message on {topic[:200]!r} caused an error: {error!r}.")
        for asset in list(self.results.behind):
            asset.catch_up()
        if batch.connection_lost:
            self.router.connection_lost()
        waiting: dict[Asset, None] = {}
        if batch.tick:
            waiting, self.results.waiting = self.results.waiting, waiting
        for asset in waiting:
            asset.tick(now)
        self.commands.note(self.results.events, self.results.findings)
        return self.router.tick(now) if batch.tick else []

    def snapshot(self) -> Snapshot:
        self.flush_recordings()  # their rows will not be replayed
        scored = {name: asset.monitor for name, asset in self.assets.items() if asset.bundle}
        unscored = {name: asset.monitor.snapshot() for name, asset in self.assets.items() if not asset.bundle}
        return Snapshot(
            monitors=_SavedMonitors(self._unused_states | scored),
            aligners=self._unused_aligners | unscored,
            decoders=self.router.snapshot(),
            commands=self.commands.snapshot([*self.assets, *self.refused]),
        )

    def restore(self, snapshot: Snapshot) -> None:
        earlier, self._earlier = self._earlier, {}
        for name, asset in earlier.items():
            if asset is not self.assets.get(name):
                asset.retire()
        self.results.advanced.clear()
        self.results.waiting = dict.fromkeys(self.assets.values())
        self._restore("the inputs", self.router.restore, snapshot.decoders)
        self._restore("the memory of commands", self.commands.restore, snapshot.commands)
        for name, asset in self.assets.items():
            if asset is not earlier.get(name):
                self._restore_asset(asset, snapshot)
        # An asset keeps its failure history and its findings while its bundle or its sheet is being mended.
        waiting = self.refused.keys() - self.assets.keys()
        self._unused_states = {name: kept for name in waiting if (kept := snapshot.monitors.get(name))}
        self._unused_aligners = {name: kept for name in waiting if (kept := snapshot.aligners.get(name))}

    def flush_recordings(self) -> None:
        self.commands.flush()
        for recorder in self._recorders:
            recorder.flush()
            if recorder.problem:
                self._problems.note("recording", recorder.problem, seconds=60)

    def counters(self) -> Counter[str]:
        messages = msgspec.structs.asdict(self.router.counters)
        counts = Counter({f"messages_{name}": count for name, count in messages.items()})
        counts.update(samples_late=0, samples_wild=0, errors=self._input_errors)
        for asset in [each for each in self.assets.values() if each.errors or each.monitor.aligner.losses.unused]:
            counts["errors"] += asset.errors
            for cause, count in asset.monitor.unused_samples().items():
                counts["samples_late" if cause == "repeated" else f"samples_{cause}"] += count
        counts["rows_not_recorded"] = sum(recorder.dropped for recorder in self._recorders)
        return counts

    def _command(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        name = topic.partition("/")[2]
        if name in self.assets:
            self.assets[name].catch_up()
        if name in self.assets or name in self.refused:  # else it is another agent's
            self.commands.note(self.results.events, self.results.findings)
            self.commands.handle(name, self.assets.get(name), payload, retained, now, topic.startswith(BY_SPARKPLUG))

    def _add(self, settings: AssetSettings, bundle: Bundle | None, sheet: TagSheet | None) -> None:
        asset = self._earlier.get(settings.name)
        wanted = settings, _model_id(bundle), sheet
        if not asset or (asset.settings, _model_id(asset.bundle), asset.sheet) != wanted:
            asset = Asset(settings, bundle, sheet, self._recordings, self.results, self._problems)
        self._enlist(asset)

    def _take_over(self, name: str, running: "Fleet") -> None:
        if name in running.assets:
            self._enlist(running.assets[name])
        if name in running.refused:
            self.refused[name] = running.refused[name]

    def _enlist(self, asset: Asset) -> None:
        self.router.add(asset, asset.settings.inputs)
        self.assets[asset.name] = asset
        self._recorders += [asset.recorder] if asset.recorder else []

    def _restore_asset(self, asset: Asset, snapshot: Snapshot) -> None:
        name, what = asset.name, f"asset {asset.name!r}"
        own_kind = snapshot.monitors if asset.bundle else snapshot.aligners
        other_kind = snapshot.aligners if asset.bundle else snapshot.monitors
        if saved := own_kind.get(name):
            self._restore(what, asset.restore, saved)
        else:
            self._restore(what, asset.restore_findings, other_kind.get(name))

    def _restore(self, what: str, restore: Callable[[bytes], None], saved: bytes | None) -> None:
        try:
            if saved:
                restore(saved)
        except ValueError as error:
            self._problems.note(f"restore {what}", f"Starting {what} afresh: {error}")


def _model_id(bundle: Bundle | None) -> str | None:
    return bundle.model_id if bundle else None


def _load(path: str) -> Bundle | InputError:
    """The error is returned so that it is cached too: a thousand assets may name one bad bundle."""
    try:
        return load_bundle(path)
    except InputError as error:
        return error
