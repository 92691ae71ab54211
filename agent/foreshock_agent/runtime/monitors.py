"""The monitor that an asset's settings, bundle and tag sheet call for."""

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, parse_duration
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import DEFAULT_FAILURE_COLUMN
from foreshock_agent.bundle.tag_sheet import TagSheet
from foreshock_agent.bundle.tags import Tag, overridden, with_limits
from foreshock_agent.monitor import Acquisition, Event, Grid, Monitor, Timing
from foreshock_agent.monitor.acquisition import DEFAULT_HOLD_ROWS
from foreshock_agent.monitor.findings.book import BookState, FindingBook
from foreshock_agent.monitor.findings.summary import PlainAlarm
from foreshock_agent.runtime.config import AssetSettings
from foreshock_agent.storage.recorder import RecordSettings

DEFAULT_STEP = "1s"  # of an asset that has only a tag sheet: as fast as an operator's screen refreshes
SHORTEST_RECORDED_STEP = 0.001  # in seconds
_CHECKSUM_BYTES = 4  # before the snapshot of a monitor with a bundle


class _AnySnapshot(msgspec.Struct):
    findings: BookState = msgspec.field(default_factory=BookState)
    # Where each kind keeps the standing alarm's id and sensors.
    scorer: PlainAlarm | None = None
    alarm: PlainAlarm | None = None


def make_monitor(settings: AssetSettings, bundle: Bundle | None, sheet: TagSheet | None) -> Acquisition:
    record = settings.recording or RecordSettings()
    timing = Timing(settings.grace_seconds, settings.silence_seconds, settings.max_lag_seconds, settings.correct_clocks)
    if bundle is None:
        return _without_bundle(settings, record, timing, sheet or TagSheet({}))
    return Monitor(
        bundle,
        settings.name,
        (*record.sensors, *_speed_tags(settings), *_features(settings)),
        timing.grace,
        timing.silence,
        max_lag=timing.max_lag,
        correct_clocks=timing.correct_clocks,
        tags=_own_tags(settings, sheet, bundle.spec.clock),
    )


def take_over_findings(monitor: Acquisition, snapshot: bytes) -> Event | None:
    """They are all that an asset keeps when it gets its first bundle, or loses it.

    Gives the event that clears a standing alarm. Findings that stay open raise a new one at the next row.
    """
    body = snapshot if isinstance(monitor, Monitor) else snapshot[_CHECKSUM_BYTES:]
    saved = msgspec.msgpack.decode(body, type=_AnySnapshot)
    monitor.findings.restore(saved.findings)
    no_findings = FindingBook(monitor.asset, monitor.clock, monitor.findings.step)
    no_findings.move_to(monitor.findings.now)
    alarm = saved.scorer or saved.alarm or PlainAlarm()
    return alarm.follow(no_findings, "reloaded")


def _without_bundle(settings: AssetSettings, record: RecordSettings, timing: Timing, sheet: TagSheet) -> Acquisition:
    step_text = record.step or _usual_step(settings)
    clock: Clock = "counter" if "cycle" in step_text.lower() else "utc"
    step = parse_duration(step_text, clock, "record.step")
    if step < SHORTEST_RECORDED_STEP:
        raise InputError("record.step: must be at least 1ms.")
    tags = overridden({}, _own_tags(settings, sheet, clock), (*record.sensors, *_features(settings)))
    recorded = record.sensors
    if settings.recording and not recorded:
        recorded = [name for name, tag in tags.items() if tag.role != "ignore"]
    failure = record.failure or DEFAULT_FAILURE_COLUMN
    features = _features(settings)
    wanted = dict.fromkeys([*recorded, *with_limits(tags), *_speed_tags(settings)])
    sensors = [name for name in wanted if name != failure and name not in features]
    if settings.tags and not (sensors or features):
        raise InputError(f"{settings.tags}: no tag has a limit, so there is nothing to watch. Fill in `low` or `high`.")
    # Rows wait only for the columns that have a hold, and so for waveforms only where there is nothing else.
    hold_rows = [DEFAULT_HOLD_ROWS] * len(sensors or features)
    acquisition = Acquisition(settings.name, (*sensors, *features, failure), Grid(step), clock, timing, hold_rows)
    acquisition.watch_limits(tags)
    return acquisition


def _usual_step(settings: AssetSettings) -> str:
    if settings.inputs:
        return DEFAULT_STEP
    return min(settings.waveforms, key=lambda each: each.every_seconds).every


def _speed_tags(settings: AssetSettings) -> list[str]:
    return [each.speed_tag for each in settings.waveforms if each.speed_tag]


def _features(settings: AssetSettings) -> list[str]:
    if not settings.waveforms:
        return []
    from foreshock_agent.vibration.columns import feature_columns

    return feature_columns(settings.waveforms)


def _own_tags(settings: AssetSettings, sheet: TagSheet | None, clock: Clock) -> dict[str, Tag]:
    """The sheet's rows, and ISO 20816's zones where the sheet gives no limits of its own."""
    tags = dict(sheet.tags(clock)) if sheet else {}
    if settings.waveforms:
        from foreshock_agent.vibration.columns import zone_tags

        tags |= {name: tag for name, tag in zone_tags(settings.waveforms).items() if name not in with_limits(tags)}
    return tags
