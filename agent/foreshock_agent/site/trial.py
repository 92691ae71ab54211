"""From a complete order to the bundle that it asks for, on the disk and tried. Nothing that runs is changed here."""

import hashlib
import time
from dataclasses import replace

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.monitor import Monitor
from foreshock_agent.runtime.asset import Asset
from foreshock_agent.site.choice import Choice, with_present_settings
from foreshock_agent.site.ledger import IN_SETTINGS, Kept, Ledger, store_bundle
from foreshock_agent.site.orders import Job

TRIAL_ROWS = 50


def choice_after(job: Job, before: Choice) -> Choice:
    """What the asset will run, and its ledger, if the order is carried out. A new bundle is stored."""
    ledger = _rolled_back(before) if job.order.action == "rollback" else _with_new_bundle(job, before)
    ledger = msgspec.structs.replace(with_present_settings(ledger, before.configured), sequence=job.order.sequence)
    return replace(before, ledger=ledger, running=ledger.current, is_superseded=False, problem="")


def try_bundle(bundle: Bundle) -> None:
    """Score some rows at the sensors' usual levels, and save and restore the result, as the service will."""
    spec, monitor = bundle.spec, Monitor(bundle)
    row = dict.fromkeys(monitor.columns, 0.0) | {sensor.name: sensor.mean for sensor in spec.sensors}
    for number in range(TRIAL_ROWS):
        monitor.feed(spec.grid.origin + number * spec.grid.step, row)
    monitor.rul()
    msgspec.json.encode(monitor.state())
    Monitor(bundle).restore(monitor.snapshot())


def check_fit(bundle: Bundle, asset: Asset, has_data: bool) -> str:
    """Refuses a bundle that would leave a machine which is being heard unwatched. Returns a warning, or nothing."""
    sensors = bundle.spec.sensor_names
    unknown = [name for name in sensors if name not in asset.columns]
    if has_data and len(unknown) == len(sensors):
        raise InputError(
            f"None of its sensors ({_some(unknown)}) is one that the asset reads ({_some(asset.columns[:-1])}). "
            "Check that it is this machine's bundle."
        )
    if has_data and bundle.spec.clock != asset.clock:
        raise InputError("Of the bundle and the asset, one keeps time by dates and the other by a counter.")
    if unknown:
        return f"The asset has not read these sensors before, so see that they arrive: {_some(unknown)}."
    return ""


def wall_time() -> str:
    return str(format_time(int(time.time()), "utc"))


def _with_new_bundle(job: Job, before: Choice) -> Ledger:
    files, ledger = job.files(), before.ledger
    digest = hashlib.sha256(msgspec.json.encode(job.order.files)).hexdigest()
    if digest == before.running.digest and before.running == ledger.current:
        return ledger  # sent twice, it must not become its own predecessor
    if before.problem and before.running in ledger.kept:  # any after it are damaged, and would block a rollback
        ledger = msgspec.structs.replace(ledger, kept=ledger.kept[: ledger.kept.index(before.running) + 1])
    if before.running == IN_SETTINGS and before.configured.bundle:
        ledger = ledger.with_bundle(IN_SETTINGS)
    store_bundle(before.folder, job.order.sequence, files)
    return ledger.with_bundle(Kept(job.order.sequence, digest, job.order.trained, wall_time(), job.by))


def _rolled_back(before: Choice) -> Ledger:
    earlier = before.ledger.kept[:-1]
    if before.configured.bundle is None:
        earlier = tuple(kept for kept in earlier if kept != IN_SETTINGS)
    if not earlier:
        raise InputError("There is no earlier bundle to go back to. Deploy the one that you want.")
    return msgspec.structs.replace(before.ledger, kept=earlier)


def _some(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")
