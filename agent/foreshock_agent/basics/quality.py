"""What each standard's quality codes mean, for live messages and for histories alike.

A verdict is True for good, False for unusable (bad or uncertain), and None for a value that is neither.
The patterns are for text in lower case, and keep to the syntax that Python and polars share.
"""

import re
from typing import Any

Verdict = bool | None

GOOD_QUALITIES = range(192, 256)  # Sparkplug's 192, and the kinds of good that OPC DA and Ignition add
LEAST_BAD_STATUS = 0x4000  # of OPC UA's codes, when only their upper 16 bits are given

_IGNITION_ERRORS = (
    "configuration|expressioneval|tagexecution|typeconversion|databasequery|io|timeoutexpired|exception"
    "|invalidpathsyntax|formatting|scripteval|cycledetected"
)
_BAD_FLAGS = r"\{[a-z, ]*(fault|down|stale|null|disabled)[a-z, ]*\}$"  # Niagara's set, such as {alarm,stale}
_ANY_FLAGS = r"\{[a-z, ]*\}$"
# A word that fits both patterns is bad.
GOOD_WORDS = rf"^((status)?good|ok(ay)?\b|valid$|gut$|{_ANY_FLAGS})"
BAD_WORDS = (
    rf"^((status)?(bad|uncertain)|stale|invalid|questionable|schlecht|error_({_IGNITION_ERRORS})\b|{_BAD_FLAGS})"
)

_GOOD_WORD, _BAD_WORD = re.compile(GOOD_WORDS), re.compile(BAD_WORDS)
_STATUS_IN_TEXT = re.compile(r"\((0x[0-9a-f]{1,8})\)$")  # as Telegraf writes it
_WHOLE_NUMBER = re.compile(r"-?[1-9][0-9]{0,9}|0|0x[0-9a-f]{1,8}")

# OPC DA's byte is QQSSSSLL: quality, substatus and limit. Each substatus so comes in four codes.
_OPC_DA_GOOD = frozenset((*range(192, 196), *range(216, 220)))  # plain, and overridden
_OPC_DA_BAD = (0, *range(4, 36))  # 1 to 3 are good on other scales
_OPC_DA_UNCERTAIN = (*range(64, 72), *range(80, 92))
_SPARKPLUG_STALE = 500
_IGNITION_UNUSABLE = (*range(256, 262), *range(512, 529), *range(768, 781))  # uncertain, bad and error
_DEFINED_UNUSABLE = frozenset((*_OPC_DA_BAD, *_OPC_DA_UNCERTAIN, _SPARKPLUG_STALE, *_IGNITION_UNUSABLE))
_HOME_MADE_GOOD = (1, 100)  # bad to OPC DA, but gateways that follow no standard mean true, or 100%


def opc_ua_status(status: Any) -> Verdict:
    """A status is good when its top two bits are clear, whether it has 32 bits or only their upper 16."""
    status = as_code(status)
    if isinstance(status, dict):  # it leaves a good code out
        return True
    if type(status) is not int:
        return word_verdict(status)
    return 0 <= status < LEAST_BAD_STATUS or 2**16 <= status < 2**30


def opc_quality(quality: Any) -> Verdict:
    """OPC DA's scale, which Ignition and Sparkplug share: 0 is bad. Large codes can only be OPC UA's."""
    quality = as_code(quality)
    if isinstance(quality, dict):
        return opc_ua_status(quality)
    if type(quality) is not int:
        is_error = str(quality).strip().lower().startswith("error")  # Ignition's fourth level
        return False if is_error else word_verdict(quality)
    if not 0 <= quality < LEAST_BAD_STATUS:
        return opc_ua_status(quality)
    if quality in _HOME_MADE_GOOD:
        return None
    return quality in GOOD_QUALITIES or quality % 256 in _OPC_DA_GOOD  # the upper byte is the vendor's


def siemens_quality(code: Any) -> Verdict:
    """Industrial Edge has 0 for bad, 1 for uncertain, and 2 and 3 for good."""
    code = as_code(code)
    if type(code) is int and 0 <= code <= 3:
        return code >= 2
    return opc_quality(code)


def is_defined_unusable(code: int) -> bool:
    """Whether some standard names this very code, of those that `opc_quality` does not call good."""
    return code in _DEFINED_UNUSABLE or not 0 <= code < LEAST_BAD_STATUS


def word_verdict(value: Any) -> Verdict:
    if isinstance(value, float):
        return value in GOOD_QUALITIES or None
    text = str(value).strip().lower()
    if status := _STATUS_IN_TEXT.search(text):
        return opc_ua_status(status[1])
    if text == "false" or _BAD_WORD.match(text):
        return False
    if text == "true" or _GOOD_WORD.match(text):
        return True
    return None


def as_code(value: Any) -> Any:
    """A number in place of its text, and an object's plainest part in place of the object."""
    if isinstance(value, dict):
        value = _plainest_part(value)
    if isinstance(value, str):
        text = value.strip().lower()
        if _WHOLE_NUMBER.fullmatch(text):
            return int(text, 0)
    return value


def _plainest_part(quality: dict[str, Any]) -> Any:
    """Words come before a number, whose meaning depends on the standard."""
    parts = {key.lower(): part for key, part in quality.items() if not isinstance(part, dict | list | None)}
    for key in ("isgood", "symbol", "name"):
        if word_verdict(parts.get(key)) is not None:
            return parts[key]
    for key in ("code", "value", "symbol"):
        if key in parts:
            return parts[key]
    return quality
