"""What the monitor's kernels read (a `Model`) and write (a `Memory`). Durations count grid rows.

A `Memory` is saved by field name. A new field therefore needs no new format, so long as its value in a new
monitor suits one that is already running.
"""

from typing import NamedTuple

import numba
import numpy as np

from foreshock_kernels.arrays import Flags, Floats, Ints, Records

# What the machine is doing.
MONITORED, SETTLING, STOPPED, DOWN = range(4)
# What a row did to the whole machine's alarm.
NOTHING, RAISED, UPDATED, CLEARED = range(4)
# How serious a sensor's finding is.
NORMAL, NOTICE, ALERT, DANGER = range(4)
# Why the statistics' references must start afresh. Each goes further than the one before.
NO_RESET, NEW_REGIME, ACCEPT, REPAIR = range(4)
# The two norms of a statistic's features: the joint distance of the weighted sensors, and the largest single one.
WMD, MAX_NORM = range(2)
# After the sensors, each step of the RUL model's input holds the score, the age and the recent failures.
RUL_EXTRAS = 3
# The lines of the workspace, each with a value for every sensor. `statistics.measure` says what they hold.
WORKSPACE = ROWS, SEEN, CENTRED, UNCERTAINTY, MOVEMENT, WANDER = range(6)
# An input's effect on a sensor is a broken line through this many knots.
KNOTS = 5
# The input of a term that acts while the machine stands still.
STANDSTILL = -1
# A sensor's band is this many of its feature's units, as trained.
BAND_UNITS = 4.0


def record_type(ints: list[str], floats: list[str], flags: list[str]) -> np.dtype[np.void]:
    fields = [(name, "<i8") for name in ints]
    fields += [(name, "<f8") for name in floats]
    fields += [(name, "?") for name in flags]
    layout = np.dtype(fields, align=True)
    # Compiled code reads fields as attributes. Python does so only through np.record, which is slow.
    return np.dtype((np.record, layout)) if numba.config.DISABLE_JIT else layout


SETTINGS = record_type(
    ints=[
        "settle",  # rows after a start that are not monitored
        "regime_settle",  # the same after a change of regime; negative if regimes switch from row to row
        "reference_rows",  # the window of the slow reference in `drift` and the wear limits
        "baseline_rows",  # at the start of a cycle, over which the RUL model's baseline is taken
        "rul_stride",  # rows to one step of the RUL model's input
        "ramp_rows",  # the longest that slowing down to a stop may take
        "offset_rows",  # over which an accepted level is learnt
        "signal_wait",  # for a running signal that is late
        "resume_rows",  # after which running sensors overrule a signal that says stopped
        "sensor_columns",
    ],
    floats=["running_above", "running_equals", "failure_decay", "risk_per_age", "risk_per_failure"],
    flags=[
        "despike",
        "has_running",
        "infers_stops",
        "follows_rate",  # allows for a sensor that reports more seldom than in training
        "gaps_are_usual",  # rows follow on across a gap, as they did in the fit
        "keeps_baseline",  # no failure or repair moves a sensor's normal level, and a lost input is estimated
    ],
)
RULE = record_type(
    ints=["on_delay", "off_delay", "update_every", "horizon"],
    floats=[
        "threshold",
        "clear_ratio",
        "max_adaptation",  # the most that the budget may multiply the threshold by
        "pace",  # of that adaptation, for each false alarm
        "warning_budget",  # a share of the time
        "alarm_budget",  # false alarms a row
        "risk_trigger",
        "risk_width",
        "risk_reach",
    ],
    flags=["ceiling", "outlasts_stops", "trigger_only_rises"],
)
SENSOR = record_type(
    ints=[
        "column",
        "hold",  # rows for which its last value stands in for a missing one
        "stuck_after",  # repeats; 0 for never
        "stop_side",  # -1 or 1: where it leaves its range at a stop
        "first_term",  # its stretch of `Model.inputs`
        "last_term",
        "first_drag",  # its stretch of `Model.drag_targets`
        "last_drag",
        "bad_side",  # 1 if only high is harmful, -1 if only low, else 0
    ],
    floats=[
        "low",  # the trained range, in its units
        "high",
        "at_rest",  # at or under this it votes for a stop
        "slowing",  # and here for a ramp to one
        "movement",  # of the scaled value from row to row
        "intercept",
        "deviation",  # of the healthy residual, in scaled units. Residuals are measured in these
        "noise",  # the residual's movement from row to row
        "wander",  # how far the drift's reference may go
        "matters",  # the least distance that is worth an alert, in its units; 0 leaves that to the band
    ],
    flags=["condition", "compressed"],
)
STATISTIC = record_type(
    ints=["kind", "window", "span", "first_register", "last_register"],
    floats=["origin", "discount"],
    flags=["opens_findings"],
)
PART = record_type(ints=["first_member", "last_member"], floats=[], flags=[])

STATE = record_type(
    ints=[
        "rows",
        "slot",
        "phase",
        "age",  # rows since the restart after the last failure or repair
        "settle_left",
        "regime",
        "regime_wait",
        "reset",
        "failures",
        "rul_steps",
        "rul_block",
        "cycle_rows",
        "transition",
        "leader",  # the statistic that last held the score high
        "leader_rows",  # and the rows that it takes to fill
        "slowing_rows",
        "resting_rows",
        "resumed_rows",
        "shelved_until",
        "clock_restarts",
        "reminder_rows",  # monitored since open findings were last looked at
    ],
    floats=["recent_failures", "score", "machine_score", "risk"],
    flags=[
        "running",
        "running_heard",
        "repaired",
        "new_failure",
        "unknown_regime",
        "shelved",
        "awaits_signal",
        "rested",
        "overruled",  # the running signal says stopped, but the sensors run
        "unconfirmed",  # the standing alarm came from another bundle
        "unseen",  # the evidence for the standing alarm is missing
        "slowed",
        "has_news",  # of the findings, for the caller
        "wants_reminders",  # set by the caller, while any finding is open
        "has_alert",  # some sensor's finding would hold the alarm
        "is_dulled",  # some sensor may be watched less keenly than trained
    ],
)
ALARM = record_type(
    ints=["over", "under", "warning_left", "standing_rows"],
    floats=["overspend", "charged", "threshold", "adaptation"],
    flags=["standing"],
)
TRACK = record_type(
    ints=[
        "missed",  # rows since its last sample
        "skipped",  # those of them that came
        "repeats",
        "outside",  # a count of samples outside the trained range
        "good_rows",  # in a row, since the windows were emptied
        "segment",  # with `fraction`, its place on its knots
        "offset_rows",
        "gap",  # between its last two samples
        "slow_gaps",
        "prompt_gaps",
    ],
    floats=[
        "value",
        "scaled",
        "fraction",
        "uncertainty",  # of the value that it gives to other sensors' models, in scaled units
        "expected",
        "margin",  # by which the expected value may be wrong, in scaled units
        "offset",  # the accepted level of the residual
        "accepted_noise",  # the accepted variance of its movement over the trained one; 0 for none
        "residual",
        "previous",
        "before_previous",
        "movement",
        "live_noise",  # of a compressed sensor
        "baseline",  # for the RUL model
        "interval",  # between samples, while that is longer than in training; else 0
        "rows_a_sample",
        "masked",  # the residual that a margin has lately hidden
    ],
    flags=[
        "bad",
        "usable",
        "learning",  # its offset
        "learns_noise",
        "corrects_inputs",  # other sensors' models take it less its offset
        "estimated",  # it is lost, and they take its expected value
        "intermittent",
        "implicated",  # in the whole machine's standing alarm
    ],
)
FINDING = record_type(
    ints=[
        "severity",
        "statistic",  # that gives the strongest evidence
        "over",  # rows in a row that ask for a higher severity
        "under",  # or a lower
        "quiet_slot",  # the last at which there was no evidence
        "rows_since_told",
        "rows_past_band",
        "recheck_rows",  # after a stop: the rows until the evidence counts as seen again
        "repair_rows",  # after a repair: the rows until it counts as having worked
    ],
    floats=[
        "significance",  # the evidence, in bands
        "harm",  # the evidence on the bad side, in bands or in what matters, whichever is larger
        "distance",  # from expected, or the added noise, in deviations
        "least_distance",  # that less what chance could have added
        "told_distance",
        "peak_distance",
        "false_alarms",  # beyond the budget
        "false_rows",  # that the longest of them lasted
    ],
    flags=["has_changed", "is_worse", "was_answered"],
)
TRACE = record_type(
    ints=["phase", "age", "regime"], floats=["recent_failures", "score", "risk", "threshold"], flags=["alarm"]
)


class Model(NamedTuple):
    """Fixed by the bundle, and shared by every asset on it."""

    settings: Records  # one SETTINGS
    sensors: Records  # a SENSOR each
    regimes: Floats  # [regime, centre or tolerance, regime column]
    scaling: Floats  # [regime, mean or scale, sensor]; at least one regime
    knots: Floats  # [sensor, knot], scaled: where its effects on others bend
    lags: Floats  # the time constants of the effects
    inputs: Ints  # [term]; each sensor owns a stretch of the terms
    curves: Floats  # [term, knot, lag]
    statistics: Records  # a STATISTIC each; none where the rows are only preprocessed
    selected: Ints  # the sensors in the whole machine's WMD
    weights: Floats  # [selected]
    covariance: Floats  # [statistic, selected, selected]
    feature_units: Floats  # [statistic, sensor]; NaN where a sensor is left out
    factors: Floats  # [statistic, WMD or MAX_NORM]: bring the norms onto the threshold's scale
    rule: Records  # one RULE; none where the rows are only scored
    rul_sensors: Ints
    bands: Floats  # [statistic, sensor], NaN where not watched. No lines for a bundle without findings of its parts
    parts: Records  # a PART for each that has a WMD
    members: Ints  # the sensors of those parts
    part_whitening: Floats  # [statistic, member, place in its part], scaled so that the part's threshold is 1
    drag_targets: Ints  # the sensors that each one helps to predict
    drag_slopes: Floats  # [drag, each age of a fault and then noise]: what one deviation there adds to their residuals


class Memory(NamedTuple):
    """One asset's running state."""

    state: Records  # one STATE
    tracks: Records  # a TRACK for each sensor
    set_points: Floats  # [now or on entering the regime, regime column]
    effects: Floats  # [sensor, sum or its margin, lag]
    registers: Floats  # [register, sensor]: each statistic owns a stretch of the rows
    features: Floats  # [statistic, sensor], and a last row of scratch space
    workspace: Floats  # [line, sensor]: scratch space
    present: Flags  # [statistic, selected]: the sensors that `whitening` was made for
    whitening: Floats  # [statistic, selected, selected]
    norms: Floats  # [statistic, WMD or MAX_NORM], before the factors
    alarm: Records  # one ALARM
    rul_ring: Floats  # [step, RUL sensor or extra]
    findings: Records  # a FINDING for each sensor; none for a bundle without findings of its parts


class Tap(NamedTuple):
    """Values to copy out of a memory as it is scanned: out[lines[row], targets] = source[places]."""

    source: Floats  # a flat view of one of the memory's arrays
    places: Ints
    targets: Ints
    lines: Ints  # [row]; negative where nothing is wanted, and empty for no row at all
    out: Floats
