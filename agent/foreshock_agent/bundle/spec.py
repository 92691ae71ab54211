"""The fields of `spec.yaml`. Durations are seconds (or counts, where time is a counter) unless named rows."""

from operator import methodcaller
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from foreshock_agent.basics.times import Clock
from foreshock_agent.bundle.tags import NO_TAG, Tag

FORMAT = 3
MAX_WINDOW_ROWS = 10_000
DEFAULT_FAILURE_COLUMN = "failure"

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e300)]
NotNegative = Annotated[float, msgspec.Meta(ge=0, le=1e300)]
Rows = Annotated[int, msgspec.Meta(ge=0, le=10**9)]
SomeRows = Annotated[int, msgspec.Meta(ge=1, le=10**9)]
WindowRows = Annotated[int, msgspec.Meta(ge=1, le=MAX_WINDOW_ROWS)]
Stages = TypeVar("Stages", bound="Preprocessing")


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Grid(Section, frozen=True):
    """Row `k` takes the samples nearest to `origin + k * step`."""

    step: Annotated[float, msgspec.Meta(ge=1e-6, le=1e12)]
    origin: float = 0.0

    def rows(self, duration: float) -> int:
        return min(round(duration / self.step), 10**12)


class Running(Section, frozen=True):
    """The machine runs while the column equals `word`, or with no word while it is over `above`."""

    column: str
    above: float = 0.0
    word: str | None = None


class Columns(Section, frozen=True):
    """How the history was read."""

    time: str
    failure: str | None = None
    failure_words: tuple[str, ...] = ()
    unit: str | None = None
    regime: tuple[str, ...] = ()
    running: Running | None = None
    ignore: tuple[str, ...] = ()
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    header_row: int | None = None
    time_format: str | None = None


class Sensor(Section, frozen=True):
    """`mean`, `scale`, `low` and `high` are in the sensor's units; `noise`, `wander` and `typical` are scaled."""

    name: str
    mean: float
    scale: Positive
    low: float
    high: float
    hold_rows: Rows = 3
    stuck_rows: Rows = 0  # repeats after which it is left out; 0 for never
    noise: Positive = 1.0
    wander: NotNegative | None = None  # how far the drift's reference may follow it; None for no limit
    typical: tuple[NotNegative, ...] = (1.0, 1.0, 1.0)  # a quarter of its band, for each statistic; 0 leaves it out
    valid: tuple[float, float] | None = None  # any other reading is bad; without it, only the usual sentinels are

    def __post_init__(self) -> None:
        if self.valid and not self.valid[0] < self.valid[1]:
            raise ValueError("`valid` must be a lowest value and then a highest")


class Validation(Section, frozen=True):
    """Without a running signal, the machine is stopped while most sensors in `at_rest` read no more than that.

    So it is, for at most `ramp_rows`, while most read no more than `slowing`.
    """

    at_rest: dict[str, float] = {}
    slowing: dict[str, float] = {}
    ramp_rows: Rows = 0
    start_up_rows: Rows = 0  # at the start of a unit's life, which are not monitored
    # With a running signal: the side on which these sensors leave their range at a stop. While most are there, scoring
    # waits up to `signal_wait_rows` for the signal. Once most are back for `resume_rows`, the machine is running.
    stop_sides: dict[str, Literal["low", "high"]] = {}
    signal_wait_rows: Rows = 0
    resume_rows: Rows = 0
    gaps_are_usual: bool = False  # the history had many, so the bands allow for them and no margin need


class Angle(Section, frozen=True):
    """It is scored as the turn nearest to `usual`, and less another angle if it turns with that."""

    usual: float
    relative_to: str | None = None


class Conversions(Section, frozen=True):
    """`codes` are readings that mean an instrument's error. `counters` are scored by their rate."""

    codes: dict[str, tuple[float, ...]] = {}
    counters: tuple[str, ...] = ()
    angles: dict[str, Angle] = {}


class Regression(Section, frozen=True):
    """One sensor's expected value, in scaled units. Each input has a curve for each lag: its effect at its knots.

    `standstill` is the effect of a stop, for each lag. `spread` is what is left unexplained, and `noise` is that
    residual's row-to-row movement, in spreads.
    """

    intercept: float
    spread: Positive = 1.0
    noise: Positive | None = None
    inputs: dict[str, tuple[tuple[float, ...], ...]] = {}
    standstill: tuple[float, ...] = ()


class Expected(Section, frozen=True):
    """`conditions` explain other sensors and never alarm. A sensor with no model is expected at its mean."""

    conditions: tuple[str, ...] = ()
    lag_rows: tuple[SomeRows, ...] = ()
    knots: dict[str, tuple[float, ...]] = {}
    models: dict[str, Regression] = {}
    inferred: tuple[str, ...] = ()  # conditions that nobody named. One that leaves its trained range is reported


class Residual(Section, frozen=True):
    """`compressed` says how each such sensor's history was. Its noise is taken from the live rows instead."""

    compressed: dict[str, str] = {}


class Statistic(Section, frozen=True):
    """`covariance` is over the weighted sensors, in their order. The gains set it on the threshold's scale."""

    kind: str
    window_rows: Annotated[int, msgspec.Meta(ge=0, le=MAX_WINDOW_ROWS)]  # 0 turns it off
    covariance: tuple[tuple[float, ...], ...] = ()
    gain: NotNegative = 1.0
    guard_gain: NotNegative = 0.0
    origin: float = 0.0  # from which a `high` or `low` limit is measured, outwards in scaled units
    discount: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0  # the share of its slow mean that such a limit overlooks


class Detector(Section, frozen=True):
    weights: dict[str, NotNegative]
    statistics: tuple[Statistic, ...]
    reference_rows: SomeRows = 1
    despike: bool = False

    def first(self, kind: str) -> Statistic | None:
        return next((each for each in self.statistics if each.kind == kind and each.window_rows), None)

    # The names that these had in format 1.
    change, drift, spread = (property(methodcaller("first", kind)) for kind in ("change", "drift", "spread"))


class Part(Section, frozen=True):
    """A part's WMD. It has a covariance and a gain for each statistic; a gain of 0 leaves that one out."""

    name: str | None  # None for the sensors that have no part
    weights: dict[str, NotNegative]
    covariances: tuple[tuple[tuple[float, ...], ...], ...]
    gains: tuple[NotNegative, ...]


class Budget(Section, frozen=True):
    """What the threshold adapts towards, between 1 / sqrt(`limit`) and `limit` times its trained value."""

    warning_time: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.0
    false_alarm_every: NotNegative = 0.0
    limit: Annotated[float, msgspec.Meta(ge=1, le=100)] = 1.0
    pace: NotNegative = 0.0
    ceiling: bool = False  # the threshold only rises, and an alarm counts once however long it stands


class FailureHistory(Section, frozen=True):
    """risk = per_age * log(1 + rows since the restart) + per_failure * log(1 + recent failures).

    The threshold falls to zero as the risk rises through the last `width` below `trigger`.
    Adaptation moves the trigger by at most `reach`.
    """

    per_age: float
    per_failure: float
    trigger: float
    width: Positive
    reach: NotNegative


class Alarm(Section, frozen=True):
    threshold: Positive
    clear_ratio: Annotated[float, msgspec.Meta(gt=0, le=1)]
    on_delay_rows: SomeRows
    off_delay_rows: SomeRows
    update_rows: SomeRows
    budget: Budget = Budget()
    history: FailureHistory | None = None


class Regime(Section, frozen=True):
    """`centre` and `tolerance` follow the regime columns; `mean` and `scale` follow the sensors."""

    name: str
    centre: tuple[float, ...]
    tolerance: tuple[Positive, ...]
    mean: tuple[float, ...]
    scale: tuple[Positive, ...]


class Rul(Section, frozen=True):
    """The model reads `steps` block means of `stride_rows` each, and answers at most `cap`."""

    sensors: tuple[str, ...]
    steps: WindowRows
    stride_rows: SomeRows
    baseline_rows: SomeRows
    cap: Positive
    sha256: str = ""
    model: Literal["lstm", "lifetimes"] = "lstm"


class Sensitivity(Section, frozen=True):
    """The faintest faults that were found when planted in one sensor, in its units, and within what time."""

    step: float
    step_within: float
    drift: float  # what a steady drift adds up to within its time
    drift_within: float


class AcceptedLevel(Section, frozen=True):
    """After `time`, the sensor's normal level is higher by `size`, in its units."""

    time: float
    sensor: str
    size: float


class Training(Section, frozen=True):
    """A record for people, for `compare` and for `train --like`. The agent does not act on it."""

    start: float = 0.0
    end: float = 0.0
    rows: int = 0
    failures: int = 0
    verdict: str = ""
    summary: str = ""
    unit_marks: tuple[str, ...] = ()
    options: dict[str, str] = {}
    sensitivity: dict[str, Sensitivity] = {}
    blind: tuple[str, ...] = ()
    tags: dict[str, Tag] = {}  # the tag sheet as the engineer gave it
    # Of a retrained bundle: where the first healthy history ended, and the levels that were accepted since.
    baseline_end: float | None = None
    accepted: tuple[AcceptedLevel, ...] = ()


class Preprocessing(Section, frozen=True, kw_only=True):
    """All that it takes to turn rows into residuals, and to say which of them are monitored."""

    clock: Clock
    grid: Grid
    horizon: Positive
    min_lead: NotNegative
    settle: NotNegative
    failure_memory: Positive | None = None  # the time in which a failure's weight falls to 1/e
    columns: Columns
    regimes: tuple[Regime, ...] = ()
    regime_settle_rows: Rows | None = None  # None: regimes switch from row to row, and the windows run on
    average_samples: bool = False  # where a sensor has several for a row; else only the first is used
    failure_holds: bool = False  # a 1 in the failure column stands until the next 0, once that column has sent a 0
    keeps_baseline: bool = False  # no failure or repair moves a normal level, nor a quiet spell a trigger
    conversions: Conversions = Conversions()
    validation: Validation = Validation()
    expected: Expected = Expected()
    residual: Residual = Residual()
    tags: dict[str, Tag] = {}  # the tag sheet, with the trainer's guesses filled in
    sensors: tuple[Sensor, ...]

    def tag(self, name: str) -> Tag:
        return self.tags.get(name, NO_TAG)

    @property
    def sensor_names(self) -> tuple[str, ...]:
        return tuple(sensor.name for sensor in self.sensors)

    @property
    def input_columns(self) -> tuple[str, ...]:
        """The columns of a monitor's row, in order, up to the failure."""
        running = (self.columns.running.column,) if self.columns.running else ()
        return (*self.sensor_names, *self.columns.regime, *running)

    @property
    def failure_column(self) -> str:
        """The name under which a failure reaches the agent."""
        return self.columns.failure or DEFAULT_FAILURE_COLUMN

    @property
    def time_unit(self) -> str:
        return "s" if self.clock == "utc" else "cycles"


class Scoring(Preprocessing, frozen=True, kw_only=True):
    """All that it takes to score rows."""

    detector: Detector

    @property
    def statistics(self) -> dict[str, Statistic | None]:
        return {"change": self.detector.change, "drift": self.detector.drift, "spread": self.detector.spread}

    def feature_units(self, sensor: Sensor) -> tuple[float, ...]:
        return sensor.typical


class Spec(Scoring, frozen=True, kw_only=True):
    format: int
    method: Literal["default", "paper"]
    alarm: Alarm
    parts: tuple[Part, ...] | None = None  # None: the machine has one alarm, and its parts no findings
    rul: Rul | None = None
    training: Training = Training()
    sensor_count: int  # written last, so that a file cut short is refused


# The order of the sections in the file, and in the model's id. Any others come after `regimes`.
_FIRST = "format method clock grid horizon min_lead settle failure_memory alarm columns regimes"
_LAST = "regime_settle_rows rul training detector parts sensors expected sensor_count"


def as_document(spec: Spec) -> dict[str, Any]:
    fields: dict[str, Any] = msgspec.to_builtins(spec)
    first, last = ({name: fields.pop(name) for name in names.split() if name in fields} for names in (_FIRST, _LAST))
    return first | fields | last


def extended(base: Preprocessing, kind: type[Stages], **more: Any) -> Stages:
    """`base` with the sections of later stages."""
    return kind(**msgspec.structs.asdict(base) | more)


def completed(scoring: Scoring, method: str, alarm: Alarm, parts: tuple[Part, ...] | None = None) -> Spec:
    count = len(scoring.sensors)
    return extended(scoring, Spec, format=FORMAT, method=method, alarm=alarm, parts=parts, sensor_count=count)
