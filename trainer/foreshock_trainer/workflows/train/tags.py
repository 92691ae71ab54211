"""The tag sheet that a bundle ends up with."""

from pathlib import Path

from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_agent.bundle.spec import Spec
from foreshock_agent.bundle.tag_sheet import TAGS_FILE, read_csv_sheet
from foreshock_agent.bundle.tags import Role, Tag
from foreshock_trainer.data.history import History, find_name
from foreshock_trainer.data.progress import log
from foreshock_trainer.data.settings.options import TrainOptions


def with_every_tag(spec: Spec, history: History, options: TrainOptions) -> Spec:
    """`spec.tags` gets a row for each column, and `spec.training.tags` keeps what the engineer said."""
    tags: dict[str, Tag] = {}
    unused = {*history.columns, *history.left_out, *spec.tags} - set(spec.input_columns)
    for name in [*spec.input_columns, *sorted(unused)]:
        tags[name] = replace(spec.tag(name), role=_role(name, spec))
    return replace(spec, tags=tags, training=replace(spec.training, tags=dict(options.sheet)))


def warn_of_unused_edits(folder: Path, spec: Spec) -> None:
    """Before `spec` replaces the bundle there. It is easy to correct the sheet, and then forget --tags."""
    file = folder / TAGS_FILE
    try:
        earlier = load_bundle(folder).spec
        sheet = read_csv_sheet(file).tags(earlier.clock)
    except InputError:
        return
    if sheet not in (earlier.tags, spec.training.tags):
        log.info("Warning: the edits in %s were not used, and go to `replaced`. Give them to train with --tags.", file)


def _role(name: str, spec: Spec) -> Role:
    """A column that training had no use for, such as a constant one, is shown as ignored."""
    if stated := spec.tag(name).role:
        return "ignore" if name not in spec.input_columns and find_name(name, spec.columns.ignore) else stated
    if name not in spec.input_columns:
        return "ignore"
    is_watched = name in spec.sensor_names and name not in spec.expected.conditions
    return "watch" if is_watched else "condition"
