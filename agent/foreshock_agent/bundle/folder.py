"""Reading and writing a bundle's folder."""

import hashlib
import os
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec
import yaml

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.yaml_file import read_yaml, to_settings
from foreshock_agent.bundle import replacing
from foreshock_agent.bundle.conversions import Converter
from foreshock_agent.bundle.format_1 import Spec1
from foreshock_agent.bundle.kernel_model import kernel_model
from foreshock_agent.bundle.rul_model import RulModel, load_rul_model
from foreshock_agent.bundle.spec import FORMAT, Sensor, Spec, Training, as_document
from foreshock_agent.bundle.tags import NO_TAG

SPEC_FILE, MODEL_FILE = replacing.SPEC_FILE, replacing.MODEL_FILE
MAX_MODEL_BYTES = 256 * 2**20
_SHAPES: dict[str, type[Spec]] = {"1": Spec1, "2": Spec, str(FORMAT): Spec}

_HEADING = """\
# A Foreshock bundle. To alarm more or less readily, lower or raise alarm.threshold.
# Durations are seconds (or counts, where time is a counter) unless named rows.
"""


class Bundle:
    """A checked spec with its RUL model. `model_id` changes with anything that could change an event."""

    def __init__(self, spec: Spec, rul_model: RulModel | None = None, path: Path | None = None) -> None:
        self.spec, self.rul_model, self.path = spec, rul_model, path
        if not len(set(spec.sensor_names)) == len(spec.sensors) == spec.sensor_count:
            raise InputError(f"sensors: sensor_count promises {spec.sensor_count} different names.")
        self.kernel_model = kernel_model(spec)
        Converter(spec)  # which checks the conversions
        acted_on = msgspec.json.encode(as_document(_acted_on(spec)))
        self.model_id = hashlib.sha256(acted_on).hexdigest()[:12]
        # Equal where the kernels' memory means the same, so that it is kept across an edit of anything else.
        self.layout_id = _layout_id(spec, tuple(map(_without_screening, spec.sensors)))
        self.format_2_layout_id = _layout_id(spec, spec.sensors)  # as a monitor's state of that format holds it


def _acted_on(spec: Spec) -> Spec:
    """Less what is only a record. A bundle that uses nothing of format 3 keeps the id that it had in format 2."""
    tags = {name: msgspec.structs.replace(tag, role=None) for name, tag in spec.tags.items()}
    tags = {name: tag for name, tag in tags.items() if tag != NO_TAG}
    return msgspec.structs.replace(spec, format=min(spec.format, 2), tags=tags, training=Training())


def _without_screening(sensor: Sensor) -> Sensor:
    return msgspec.structs.replace(sensor, valid=None, stuck_rows=0, hold_rows=0)


def _layout_id(spec: Spec, sensors: tuple[Sensor, ...]) -> int:
    measured = (spec.grid, spec.columns.regime, sensors, spec.detector, spec.regimes, spec.rul, spec.columns.running)
    later = () if isinstance(spec, Spec1) else (spec.expected, spec.residual)
    return zlib.crc32(msgspec.json.encode((*measured, *later)))


def load_bundle(path: str | os.PathLike[str]) -> Bundle:
    """Open a bundle, or raise InputError saying why it is damaged, mismatched or too new."""
    folder = Path(path)
    spec_file = folder / SPEC_FILE
    if not os.path.isfile(spec_file):  # noqa: PTH113 (Path.is_file raises where access is denied)
        raise InputError(f"{folder}: no readable {SPEC_FILE} here. Give a folder made by `foreshock train`.")
    return _read_bundle(spec_file, model_file_in(folder))


def model_file_in(folder: Path) -> Path:
    """Where the model of this folder's spec lies: under its draft's name, if its writer was killed at the last step."""
    draft = replacing.draft_of(folder / MODEL_FILE)
    return draft if draft.exists() and replacing.is_half_renamed(folder) else folder / MODEL_FILE


def _read_bundle(spec_file: Path, model_file: Path) -> Bundle:
    document = read_yaml(spec_file)
    version = str(document.get("format", "")).strip()
    if version.isdecimal() and int(version) > FORMAT:
        raise InputError(f"{spec_file}: format {version} is newer than this release reads ({FORMAT}). Upgrade.")
    if version not in _SHAPES:
        raise InputError(f"{spec_file}: the format version is missing or damaged. Copy the bundle again.")
    spec = to_settings(document, _SHAPES[version], spec_file)
    rul_model = _read_model(model_file, spec)
    try:
        return Bundle(spec, rul_model, spec_file.parent)
    except InputError as error:
        raise InputError(f"{spec_file}: {error} Undo the edit, or train again.") from None


def _read_model(file: Path, spec: Spec) -> RulModel | None:
    if spec.rul is None:
        return None
    try:
        if file.stat().st_size > MAX_MODEL_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_MODEL_BYTES // 2**20} MB.")
        return load_rul_model(file.read_bytes(), spec.rul)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}. Copy the whole bundle again.") from None
    except InputError as error:
        raise InputError(f"{file}: {error} Copy the whole bundle again.") from None


def check_replaceable(folder: Path) -> None:
    """Refuse to write over anything but an empty folder or an earlier bundle, finished or not."""
    check_writable(folder)
    spec_file = folder / SPEC_FILE
    if folder.exists():
        is_bundle = spec_file.exists() or replacing.draft_of(spec_file).exists()
        if not folder.is_dir() or (not is_bundle and any(folder.iterdir())):
            raise InputError(f"{folder}: exists and is not a bundle. Give --out a new folder.")


def check_writable(folder: Path) -> None:
    """Refuse a folder that this user could neither write in nor create."""
    target = folder.resolve()
    # Unlike Path.exists, this does not raise for a place in a folder that may not be entered.
    nearest = next(place for place in (target, *target.parents) if os.path.lexists(place))
    if nearest == target and nearest.is_file():
        return  # the caller knows better what to say of it
    if not nearest.is_dir() or not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(
            f"{folder}: cannot be written, as {nearest} is not a writable folder. "
            "Give --out another place, or change that folder's permissions."
        )


def write_bundle(folder: Path, spec: Spec, onnx: bytes | None, extras: Mapping[str, str] | None = None) -> None:
    """Wherever this is interrupted, the folder holds the earlier bundle or the new one, whole.

    The earlier one is kept under `replaced`. Other files in the folder are not touched.
    """
    check_replaceable(folder)
    files = {name: text.encode() for name, text in (extras or {}).items()}
    files[SPEC_FILE] = (_HEADING + _to_yaml(spec)).encode()
    if onnx is not None:
        files[MODEL_FILE] = onnx
    is_new_folder = not folder.exists()
    try:
        _replace_files(folder, files)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}.") from None
    finally:
        if is_new_folder:
            with suppress(OSError):
                folder.rmdir()  # which succeeds only if nothing was written


def _replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    replacing.settle(folder)  # after a run that was killed
    try:
        replacing.write_drafts(folder, files)
        _read_bundle(replacing.draft_of(folder / SPEC_FILE), replacing.draft_of(folder / MODEL_FILE))
        replacing.keep_replaced(folder, {*files, MODEL_FILE})
        replacing.take_over(folder)
        if MODEL_FILE not in files:
            (folder / MODEL_FILE).unlink(missing_ok=True)
    finally:
        replacing.settle(folder)


def _to_yaml(spec: Spec) -> str:
    """Block style, with each list of numbers on one line."""

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: object) -> bool:
            return True

    def sequence(dumper: yaml.SafeDumper, items: tuple[object, ...]) -> yaml.Node:
        flat = not any(isinstance(item, dict | tuple | list) for item in items)
        return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)

    Dumper.add_representer(tuple, sequence)
    return yaml.dump(as_document(spec), Dumper=Dumper, sort_keys=False, allow_unicode=True, width=10**6)
