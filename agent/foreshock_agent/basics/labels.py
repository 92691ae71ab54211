"""Words in a regime, running or failure column, as numbers that the trainer and the agent agree on."""

import math
import zlib

TRUE_WORDS = frozenset({"true", "yes", "on"})
FALSE_WORDS = frozenset({"false", "no", "off"})

# Far below any set-point, and still exact in a float.
_FIRST_CODE = -1e12


def label_code(text: str) -> float:
    """A number stays itself, true and false are 1 and 0, and any other word gets a fixed code."""
    word = text.strip().casefold()
    if word in TRUE_WORDS or word in FALSE_WORDS:
        return float(word in TRUE_WORDS)
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    return number if math.isfinite(number) else _FIRST_CODE - zlib.crc32(word.encode(errors="replace"))


def is_word_code(value: float) -> bool:
    return value <= _FIRST_CODE
