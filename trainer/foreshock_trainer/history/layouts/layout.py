"""What a layout is: where a sheet keeps each tag's times and values."""

from dataclasses import dataclass, field

from foreshock_trainer.history.layouts.time_columns import TimeColumn


@dataclass(frozen=True)
class Quality:
    """A quality column, and the code in it that means good."""

    column: str
    good: int


@dataclass(frozen=True)
class Group:
    """Columns that share a time. A layout is a list of groups.

    `tags` maps the name of a tag to its column. In a long table, each row names its own tag in
    `tag_columns` and has its value in one of `value_columns`. `quality` is keyed by value column.
    """

    time: TimeColumn
    tags: dict[str, str] = field(default_factory=dict)
    tag_columns: tuple[str, ...] = ()
    value_columns: tuple[str, ...] = ()
    quality: dict[str, list[Quality]] = field(default_factory=dict)
