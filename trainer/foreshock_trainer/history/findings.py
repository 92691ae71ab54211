"""What reading left out, repaired or assumed, so that none of it happens silently."""

from collections import Counter


class Findings:
    """Gathers like findings from any number of files into one sentence each."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str | None] = {}

    def note(self, sentence: str) -> None:
        self._first.setdefault(sentence, None)

    def count(self, what: str, count: int, first: str) -> None:
        """Add `count` cases of `what`; `first` says where the first of them is."""
        if count:
            self._counts[what] += count
            self._first.setdefault(what, first)

    def sentences(self) -> tuple[str, ...]:
        return tuple(self._sentence(what, first) for what, first in self._first.items())

    def _sentence(self, what: str, first: str | None) -> str:
        if first is None:
            return what
        count = self._counts[what]
        return f"{what}: {count:,} ({'first: ' if count > 1 else ''}{first})."
