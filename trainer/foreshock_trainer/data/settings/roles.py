"""What the engineer said of each column, in the tag sheet or with a flag."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.spec import Columns
from foreshock_agent.bundle.tags import NO_TAG, Tag
from foreshock_trainer.data.history import History, find_name


def stated_tags(history: History, sheet: Mapping[str, Tag], flagged_conditions: Sequence[str]) -> dict[str, Tag]:
    """By the history's spelling. Of a tag that it lacks, only fixed limits and `ignore` mean anything."""
    columns = (*history.columns, *history.left_out)
    not_tags = [name for name in (history.time_column, history.failure_column, history.unit_column) if name]
    tags = {}
    for name, tag in sheet.items():
        column = find_name(name, columns)
        if column:
            tags[column] = tag
        elif (tag.has_limits or tag.role == "ignore") and not find_name(name, not_tags):
            tags[name] = tag
    for name in flagged_conditions:
        tag = tags.get(name, NO_TAG)
        if tag.role == "watch":
            raise InputError(f"--conditions names {name!r}, whose role in the tag sheet is watch. Change one of them.")
        tags[name] = replace(tag, role="condition")
    return tags


def stated_conditions(
    history: History, tags: Mapping[str, Tag], columns: Columns, flagged: Sequence[str] | None
) -> tuple[str, ...] | None:
    """Those that the sheet and --conditions name are the only ones. None leaves them to be inferred."""
    no_sensors = {*columns.regime, columns.running and columns.running.column}
    roles = {name: tags.get(name, NO_TAG).role for name in history.columns if name not in no_sensors}
    named = [name for name, role in roles.items() if role == "condition"]
    if flagged is not None or named or all(roles.values()):
        return tuple(dict.fromkeys([*(flagged or ()), *named]))
    return None
