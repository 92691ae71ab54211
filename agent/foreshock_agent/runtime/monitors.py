"""The monitor that an asset's settings, bundle and tag sheet call for."""

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, parse_duration
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import DEFAULT_FAILURE_COLUMN
from foreshock_agent.bundle.tag_sheet import TagSheet
from foreshock_agent.bundle.tags import overridden, with_limits
from foreshock_agent.monitor import Acquisition, Grid, Monitor, Timing
from foreshock_agent.monitor.findings.book import BookState
from foreshock_agent.runtime.config import AssetSettings
from foreshock_agent.storage.recorder import RecordSettings

DEFAULT_STEP = "1s"  # of an asset that has only a tag sheet: as fast as an operator's screen refreshes
SHORTEST_RECORDED_STEP = 0.001  # in seconds
_CHECKSUM_BYTES = 4  # before the snapshot of a monitor with a bundle


class _AnySnapshot(msgspec.Struct):
    findings: BookState = msgspec.field(default_factory=BookState)


def make_monitor(settings: AssetSettings, bundle: Bundle | None, sheet: TagSheet | None) -> Acquisition:
    record = settings.recording or RecordSettings()
    timing = Timing(settings.grace_seconds, settings.silence_seconds, settings.max_lag_seconds, settings.correct_clocks)
    if bundle is None:
        return _without_bundle(settings, record, timing, sheet or TagSheet({}))
    return Monitor(
        bundle,
        settings.name,
        record.sensors,
        timing.grace,
        timing.silence,
        max_lag=timing.max_lag,
        correct_clocks=timing.correct_clocks,
        tags=sheet.tags(bundle.spec.clock) if sheet else None,
    )


def findings_in(snapshot: bytes, had_bundle: bool) -> BookState:
    """What an asset keeps when it gets its first bundle, or loses it."""
    body = snapshot[_CHECKSUM_BYTES:] if had_bundle else snapshot
    return msgspec.msgpack.decode(body, type=_AnySnapshot).findings


def _without_bundle(settings: AssetSettings, record: RecordSettings, timing: Timing, sheet: TagSheet) -> Acquisition:
    step_text = record.step or DEFAULT_STEP
    clock: Clock = "counter" if "cycle" in step_text.lower() else "utc"
    step = parse_duration(step_text, clock, "record.step")
    if step < SHORTEST_RECORDED_STEP:
        raise InputError("record.step: must be at least 1ms.")
    tags = overridden({}, sheet.tags(clock), record.sensors)
    recorded = record.sensors
    if settings.recording and not recorded:
        recorded = [name for name, tag in tags.items() if tag.role != "ignore"]
    failure = record.failure or DEFAULT_FAILURE_COLUMN
    sensors = [name for name in dict.fromkeys([*recorded, *with_limits(tags)]) if name != failure]
    if settings.tags and not sensors:
        raise InputError(f"{settings.tags}: no tag has a limit, so there is nothing to watch. Fill in `low` or `high`.")
    acquisition = Acquisition(settings.name, (*sensors, failure), Grid(step), clock, timing)
    acquisition.watch_limits(tags)
    return acquisition
