"""Which findings and machines the user has asked to see."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from foreshock_console.records import Case
from foreshock_console.sentences import headline
from foreshock_console.site import Asset
from foreshock_console.views.work_list import severity, status


@dataclass(frozen=True)
class Filter:
    """`state` is a finding's status or a machine's level. Empty fields admit everything."""

    words: tuple[str, ...] = ()
    area: str = ""
    state: str = ""
    severity: str = ""

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> "Filter":
        words = tuple(query.get("search", "").casefold().split())
        return cls(words, query.get("area", ""), query.get("state", ""), query.get("severity", ""))

    def admits_case(self, asset: Asset, levels: Collection[str], case: Case) -> bool:
        if self.severity and self.severity != severity(case):
            return False
        if self.state and self.state not in (*levels, status(case)):
            return False
        return self._is_in_area(asset) and self._has_words(asset, case)

    def admits_asset(self, asset: Asset, levels: Collection[str]) -> bool:
        """By itself, or for the sake of one of its findings."""
        has_state = not self.state or self.state in levels
        if has_state and not self.severity and self._is_in_area(asset) and self._has_words(asset):
            return True
        return any(self.admits_case(asset, levels, case) for case in asset.open_cases)

    def _is_in_area(self, asset: Asset) -> bool:
        return not self.area or self.area == asset.state.area

    def _has_words(self, asset: Asset, case: Case | None = None) -> bool:
        if not self.words:
            return True
        text = " ".join(each for each in _searched(asset, case) if each).casefold()
        return all(word in text for word in self.words)


def _searched(asset: Asset, case: Case | None) -> Iterable[str | None]:
    yield from (asset.name, asset.state.description, asset.state.area)
    if case:
        yield from (case.latest.part, headline(case.latest), case.acknowledged_by, case.work_order)
        for sensor in case.latest.sensors:
            yield from (sensor.name, sensor.description)
