"""What the monitor's kernels read (a `Model`) and write (a `Memory`). Durations count grid rows."""

from typing import NamedTuple

import numpy as np

from foreshock_kernels.arrays import Flags, Floats, Ints, Records

# The three statistics, as indices.
CHANGE, DRIFT, SPREAD = range(3)
KINDS = 3
# What the machine is doing.
MONITORED, SETTLING, STOPPED, DOWN = range(4)
# What a row did to the alarm.
NOTHING, RAISED, UPDATED, CLEARED = range(4)
# After the sensors, each step of the RUL model's input holds the score, the age and the recent failures.
RUL_EXTRAS = 3


def _record(ints: str = "", floats: str = "", flags: str = "", per_kind: str = "") -> np.dtype[np.void]:
    fields: list[tuple[str, str] | tuple[str, str, int]] = [(name, "<i8") for name in ints.split()]
    fields += [(name, "<f8") for name in floats.split()]
    fields += [(name, "<f8", KINDS) for name in per_kind.split()]
    fields += [(name, "?") for name in flags.split()]
    return np.dtype(fields, align=True)


SETTINGS = _record(
    ints="settle regime_settle reference_rows baseline_rows rul_stride",
    floats="running_above running_equals failure_decay risk_per_age risk_per_failure",
    per_kind="window gain guard_gain",
    flags="despike has_running",
)
RULE = _record(
    ints="on_delay off_delay update_every horizon",
    floats="threshold clear_ratio limit pace warning_budget alarm_budget risk_trigger risk_width risk_reach",
)
SENSOR = _record(ints="hold flat_limit", floats="low high noise wander", per_kind="typical", flags="selected")

STATE = _record(
    ints="rows slot phase age settle_left regime regime_wait failures rul_steps rul_block cycle_rows transition"
    " leader_rows",
    floats="recent_failures score risk",
    per_kind="wmd guard",
    flags="running running_heard repaired new_failure unknown_regime",
)
ALARM = _record(ints="over under warning_left standing_rows", floats="pressure charged threshold", flags="standing")
TRACK = _record(
    ints="missed flat outside good_rows reference_rows",
    floats="value scaled previous before_previous level reference anchor variance baseline",
    flags="bad usable",
)
TRACE = _record(
    ints="phase age regime",
    floats="recent_failures score risk threshold",
    per_kind="wmd guard",
    flags="alarm",
)


class Model(NamedTuple):
    """Fixed by the bundle, and shared by every asset on it."""

    settings: Records  # one SETTINGS
    rule: Records  # one RULE
    sensors: Records  # a SENSOR each
    selected: Ints  # the sensors in the WMD
    weights: Floats  # [selected]
    covariance: Floats  # [kind, selected, selected]
    regimes: Floats  # [regime, centre or tolerance, regime column]
    scaling: Floats  # [regime, mean or scale, sensor]; at least one regime
    rul_sensors: Ints


class Memory(NamedTuple):
    """One asset's running state."""

    state: Records  # one STATE
    alarm: Records  # one ALARM
    tracks: Records  # a TRACK for each sensor
    set_points: Floats  # [now or on entering the regime, regime column]
    window: Floats  # see wmd.slide
    features: Floats  # [kind, sensor], and a last row of scratch space
    present: Flags  # [kind, selected]: the sensors that `whitening` was made for
    whitening: Floats  # [kind, selected, selected]
    rul_ring: Floats  # [step, RUL sensor or extra]
