"""The training flags as the user gave them, and how their text is read."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Literal

from msgspec.structs import replace

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, parse_duration
from foreshock_agent.bundle.spec import Running, Spec
from foreshock_agent.bundle.tags import Tag
from foreshock_trainer.data.history import find_name

MAX_WARNING_TIME = 0.9
MAX_SEED = 2**32 - 1

_NO_LIMIT = 1e29  # for an end that is left out: beyond it lie only overflow codes
_NUMBER = r"\s*([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)?\s*"
_VALID_RANGE = re.compile(rf"([^=]+)={_NUMBER}\.\.{_NUMBER}(?:,|$)")


@dataclasses.dataclass(frozen=True)
class TrainOptions:
    """Text as on the command line. What is left as None is chosen from the data."""

    horizon: str | None = None
    min_lead: str | None = None
    settle: str | None = None
    window: str | None = None
    false_alarms: str | None = None
    warning_time: str | None = None
    regime: tuple[str, ...] = ()
    running: str | None = None
    rul_cap: str | None = None
    method: Literal["default", "paper"] | None = None
    ard_cut: float | None = None
    max_sensors: int | None = None
    seed: int | None = None
    valid: str | None = None
    conditions: str | None = None
    exclude: str | None = None
    tags: str | None = dataclasses.field(default=None, repr=False)  # the tag sheet's file
    sheet: Mapping[str, Tag] = dataclasses.field(default_factory=dict)  # and its rows, once it has been read

    @property
    def label_columns(self) -> tuple[str, ...]:
        running = parse_running(self.running)
        return (*self.regime, *((running.column,) if running else ()))

    @property
    def ranged_columns(self) -> tuple[str, ...]:
        return tuple(parse_valid(self.valid))

    def stated(self) -> dict[str, str]:
        """What a bundle records, beside the regime columns, so that its settings can be repeated on other rows."""
        recorded_elsewhere = ("regime", "exclude", "tags", "sheet")
        given = {name: value for name, value in vars(self).items() if name not in recorded_elsewhere}
        return {name: str(value) for name, value in given.items() if value is not None}

    def over(self, earlier: Spec) -> "TrainOptions":
        """These options, with the gaps filled from those given for an earlier bundle."""
        kept = {name: text for name, text in earlier.training.options.items() if getattr(self, name, "") is None}
        if self.false_alarms or self.warning_time:
            kept = {name: text for name, text in kept.items() if name not in ("false_alarms", "warning_time")}
        if self.tags and "conditions" in kept:
            kept["conditions"] = _conditions_left(kept["conditions"], self.sheet)
        sheet = self.sheet if self.tags else _roles_left(earlier.training.tags, self.conditions)
        numbers = {"ard_cut": float, "max_sensors": int, "seed": int}
        try:
            typed = {name: numbers.get(name, str)(text) for name, text in kept.items()}
        except ValueError as error:
            raise InputError(f"--like: the bundle's training options are damaged: {error}.") from None
        return dataclasses.replace(self, regime=self.regime or earlier.columns.regime, sheet=sheet, **typed)


def parse_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _conditions_left(earlier: str, sheet: Mapping[str, Tag]) -> str:
    """What a new sheet leaves of an earlier --conditions."""
    if named := [name for name, tag in sheet.items() if tag.role == "condition"]:
        return ",".join(name for name in parse_names(earlier) if find_name(name, named))
    with_a_role = [name for name, tag in sheet.items() if tag.role]
    return ",".join(name for name in parse_names(earlier) if not find_name(name, with_a_role))


def _roles_left(earlier: Mapping[str, Tag], conditions: str | None) -> dict[str, Tag]:
    """What a new --conditions leaves of an earlier sheet."""
    sheet = dict(earlier)
    if conditions is None:
        return sheet
    for name, tag in earlier.items():
        if tag.role == "condition" or find_name(name, parse_names(conditions)):
            sheet[name] = replace(tag, role=None)
    return sheet


def parse_running(text: str | None) -> Running | None:
    """COL, COL>NUMBER or COL=WORD."""
    if text is None:
        return None
    parts = re.split(r"([>=])", text, maxsplit=1)
    if len(parts) == 1:
        return Running(text.strip())
    column, sign, value = parts
    if sign == "=":
        return Running(column.strip(), word=value.strip())
    try:
        return Running(column.strip(), above=float(value))
    except ValueError:
        raise InputError(f"--running: {value!r} is not a number. Give COL, COL>NUMBER or COL=WORD.") from None


def parse_valid(text: str | None) -> dict[str, tuple[float, float]]:
    """COL=LOW..HIGH, or several with commas between them. Either end may be left out."""
    ranges = {}
    rest = (text or "").strip()
    while rest:
        match = _VALID_RANGE.match(rest)
        if match is None:
            raise _not_a_range(rest)
        low = float(match[2] or -_NO_LIMIT)
        high = float(match[3] or _NO_LIMIT)
        if not -_NO_LIMIT <= low < high <= _NO_LIMIT:
            raise _not_a_range(rest)
        ranges[match[1].strip()] = (low, high)
        rest = rest[match.end() :]
    return ranges


def _not_a_range(text: str) -> InputError:
    return InputError(f"--valid: {text!r} is not a range. Give COL=LOW..HIGH, such as flow=0..250,heat=-20..")


def parse_warning_time(text: str) -> float:
    """'20%' or '0.2' as a share."""
    number = text.strip()
    try:
        share = float(number[:-1]) / 100 if number.endswith("%") else float(number)
    except ValueError:
        share = 0.0
    if not 0 < share <= MAX_WARNING_TIME:
        raise InputError(f"--warning-time: {text!r} is not a share above 0% and up to 90%. Give, say, 10%.")
    return share


def parse_false_alarms(text: str, clock: Clock) -> float:
    """'2/day' or '1/8h' as the mean time between false alarms."""
    count, _, period = (part.strip() for part in text.partition("/"))
    try:
        number = float(count)
    except ValueError:
        number = 0.0
    if period and 0 < number < 1e15:
        if period[0] not in "0123456789.":
            period = f"1{period}"  # "day" is one day
        duration = parse_duration(period, clock, "--false-alarms")
        if duration > 0:
            return duration / number
    example = "2/day" if clock == "utc" else "1/1000"
    raise InputError(f"--false-alarms: {text!r} is not a rate above zero. Give, say, {example}.")
