"""Which Windows code page a file that is not UTF-8 was saved in."""

import codecs
import re
from typing import NamedTuple

from foreshock_trainer.data.history.names import is_time_name

_LEAST_EVERYDAY_SHARE = 0.8  # the wrong code page gives rare letters, and lone ones
_FOREIGN_RUN = re.compile(r"[^\W\d\x00-\x7f]+")


class CodePage(NamedTuple):
    """`everyday` matches the bytes of one of its script's common letters, and words have `shortest_word` or more."""

    codec: str
    name: str
    everyday: bytes
    shortest_word: int


# Korean comes first, as all of it is also everyday Chinese, while little Chinese is everyday Korean.
_CODE_PAGES = (
    CodePage("cp949", "Korean", rb"[\xb0-\xc8][\xa1-\xfe]", 2),
    CodePage("gb18030", "Simplified Chinese", rb"[\xb0-\xd7][\xa1-\xfe]", 2),
    CodePage("cp932", "Japanese", rb"[\x81-\x83\x88-\x98].", 2),
    CodePage("cp950", "Traditional Chinese", rb"[\xa4-\xc6].", 2),
    CodePage("cp1251", "Cyrillic", rb"[\xa8\xb8\xaf\xbf\xb2\xb3\xaa\xba\xc0-\xff]", 3),
)


def find_code_page(start: bytes) -> CodePage | None:
    """The one under which the file's start has everyday words, or None. A word for the time decides between several."""
    ranks: dict[CodePage, tuple[bool, float]] = {}
    for page in _CODE_PAGES:
        try:
            text = codecs.getincrementaldecoder(page.codec)().decode(start)
        except UnicodeDecodeError:
            continue
        words = _FOREIGN_RUN.findall(text)
        share = _everyday_share(words, page)
        if share >= _LEAST_EVERYDAY_SHARE:
            ranks[page] = any(map(is_time_name, set(words))), share
    return max(ranks, key=ranks.__getitem__, default=None)


def _everyday_share(words: list[str], page: CodePage) -> float:
    letters = sum(map(len, words))
    in_words = "".join(word for word in words if len(word) >= page.shortest_word)
    everyday = [letter for letter in in_words if re.fullmatch(page.everyday, letter.encode(page.codec), re.DOTALL)]
    return len(everyday) / max(letters, 1)
