"""Which bundle each asset runs: the last one deployed, until the one in the settings changes."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle, load_bundle
from foreshock_agent.bundle.folder import SPEC_FILE
from foreshock_agent.messages.deployment import BundleInfo
from foreshock_agent.runtime.config import AssetSettings, Config
from foreshock_agent.site.ledger import IN_SETTINGS, Fingerprint, Kept, Ledger, bundle_folder, read_ledger


@dataclass(frozen=True)
class Choice:
    configured: AssetSettings  # as the settings file has it
    folder: Path  # of its ledger
    ledger: Ledger
    running: Kept = IN_SETTINGS
    is_superseded: bool = False  # the settings' bundle has changed, and the ledger does not say so yet
    problem: str = ""

    @property
    def settings(self) -> AssetSettings:
        """With the chosen bundle in place of the configured one."""
        if self.running == IN_SETTINGS:
            return self.configured
        return replace(self.configured, bundle=str(bundle_folder(self.folder, self.running.sequence)))


def choose_bundles(state_dir: str, assets: Iterable[AssetSettings]) -> dict[str, Choice]:
    """By asset. This only reads, so `check` can use it beside a running agent."""
    bundles = Path(state_dir) / "bundles"
    return {asset.name: _choose(asset, bundles / asset.name) for asset in assets}


def with_choices(config: Config, choices: dict[str, Choice]) -> Config:
    return replace(config, assets=[choice.settings for choice in choices.values()])


def settings_fingerprint(configured: AssetSettings, known: Fingerprint | None) -> Fingerprint | None:
    """The `known` one, unless the bundle has changed. Raises InputError if it cannot be loaded."""
    if configured.bundle is None:
        return None
    try:
        spec_sha256 = hashlib.sha256(Path(configured.bundle, SPEC_FILE).read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}.") from None
    if known and known.spec_sha256 == spec_sha256:
        return known
    model = load_bundle(configured.bundle).model_id
    return known if known and known.model == model else Fingerprint(spec_sha256, model)


def with_present_settings(ledger: Ledger, configured: AssetSettings) -> Ledger:
    try:
        return replace(ledger, settings=settings_fingerprint(configured, ledger.settings))
    except InputError:  # once it can be loaded again, it is compared with what it was
        return ledger


def describe_bundle(bundle: Bundle, kept: Kept) -> BundleInfo:
    record, clock = bundle.spec.training, bundle.spec.clock
    try:
        start, end = format_time(record.start, clock), format_time(record.end, clock)
        has_period = record.rows > 0
    except (OverflowError, ValueError):  # the record is for people, who may have edited it
        has_period = False
    return BundleInfo(
        model=bundle.model_id,
        trained=written_at(bundle) if kept == IN_SETTINGS else kept.trained,
        trained_from=start if has_period else None,
        trained_to=end if has_period else None,
        verdict=record.verdict,
        deployed=kept.deployed,
        deployed_by=kept.by,
    )


def written_at(bundle: Bundle) -> str | None:
    """A spec holds no date of its own, so that the same history always gives the same file."""
    if bundle.path is None:
        return None
    try:
        return str(format_time(int((bundle.path / SPEC_FILE).stat().st_mtime), "utc"))
    except OSError:
        return None


def _choose(configured: AssetSettings, folder: Path) -> Choice:
    try:
        ledger = read_ledger(folder)
    except InputError as error:
        return Choice(configured, folder, Ledger(), problem=f"{error} It runs as its settings say. Deploy again.")
    if ledger.current == IN_SETTINGS:
        return Choice(configured, folder, ledger)
    problem = ""
    try:
        if settings_fingerprint(configured, ledger.settings) != ledger.settings:
            return Choice(configured, folder, ledger, is_superseded=True)
    except InputError as error:
        problem = f"the bundle in its settings cannot be loaded, so the deployed one runs on. {error}"
    for kept in reversed(ledger.kept):
        try:
            if kept != IN_SETTINGS:
                load_bundle(bundle_folder(folder, kept.sequence))
        except InputError as error:
            problem = f"its deployed bundle is damaged, so it runs as it did before. Deploy again. {error}"
        else:
            return Choice(configured, folder, ledger, kept, problem=problem)
    return Choice(configured, folder, ledger, problem=problem)
