"""The codes that stand for no reading. Apart from the kernels, so that reading a history needs no numba."""

import numpy as np

# What loggers write for no reading, and the ends of PLC integers, raw or with one or two implied decimals.
_NINES = (999.9, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0, 9999999.0)
_INTEGER_ENDS = (32767.0, -32767.0, -32768.0, 65535.0)
PROBE_OFF_ITS_BUS = -127.0  # as one-wire thermometers read
SENTINELS = np.array(
    [PROBE_OFF_ITS_BUS, -999.0, -999.25, -999.99, 2.0**31 - 1, -(2.0**31), 2.0**32 - 1]
    + [sign * nines for nines in _NINES for sign in (1, -1)]
    + [end / scale for end in _INTEGER_ENDS for scale in (1, 10, 100)]
)
# A small negative number, read as 16 bits without a sign, lies this share or less below one of these.
UNSIGNED_ENDS, UNSIGNED_REACH = np.array([65536.0, 6553.6, 655.36]), 0.01
UNSIGNED_LEAP = 2.0  # it is taken for one only at this many times the highest plausible reading
OVERFLOW = 1e30  # the largest float32, SCPI's 9.9e37 and netCDF's fill value all lie beyond
SENTINEL_TOLERANCE = 1e-7  # relative: it may have passed through a float32
# A sentinel is taken for a measurement within this many widths of the range that the sensor is known to cover.
PLAUSIBLE_WIDTHS = 1.0
