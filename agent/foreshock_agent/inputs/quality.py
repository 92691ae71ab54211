"""Whether a key that only its name marks as a quality says that a reading is good."""

import re
from typing import Any

from foreshock_agent.basics.quality import (
    Verdict,
    as_code,
    is_defined_unusable,
    opc_quality,
    opc_ua_status,
    siemens_quality,
)

# Said of one reading, these are about its source. 'Fault' or 'alarm' may be about the machine.
_FAILED_READ = re.compile(r"err(or)?$|offline|time[d ]*out|(dis|not ?)connected|unavailable")
_NO_ERROR = re.compile(r"|ok|good|none|null|false|no.?error")
_FLAG_NAMES = ("good", "isgood", "valid", "isvalid", "success")
_SHORT_NAMES = ("q", "qc")  # among sensors, as likely to be a flow
_SCALES = {"statuscode": opc_ua_status, "qc": siemens_quality}


def guess_verdict(name: str, value: Any, of_one_reading: bool) -> Verdict:
    """`name` is the key, normalised.

    Among a record's sensors it may be a product's grade, a flow or a machine's status. There it spoils
    the others only with a value that a standard defines as bad.
    """
    if of_one_reading and type(value) is float and value.is_integer():
        value = int(value)
    code = as_code(value)
    if name in _FLAG_NAMES:
        return code if isinstance(code, bool) else None
    if name == "error":
        return _error_verdict(code)
    if name == "status":
        return _status_verdict(code, of_one_reading)
    verdict = _SCALES.get(name, opc_quality)(code)
    if of_one_reading:
        is_unknown_word = verdict is None and isinstance(code, str) and code != ""
        return False if is_unknown_word else verdict
    if type(code) is int and not verdict:
        return False if is_defined_unusable(code) and name not in _SHORT_NAMES else None
    return verdict


def _error_verdict(code: Any) -> Verdict:
    """A number may be a controller's deviation."""
    has_message = isinstance(code, str) and not _NO_ERROR.fullmatch(code.lower())
    return False if code is True or has_message else None


def _status_verdict(code: Any, of_one_reading: bool) -> Verdict:
    if of_one_reading and isinstance(code, str) and _FAILED_READ.match(code.lower()):
        return False
    if isinstance(code, bool) or (type(code) is int and not of_one_reading):
        return None
    return opc_ua_status(code)
