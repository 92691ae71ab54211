"""Recorded answers, aimed at the findings of a run that is not the agent's own.

A finding's id depends on the asset's name and on all that came before it. So it is another under a new bundle, on a
part of the recording, or where the recording's rows are on the grid and the samples were not.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from foreshock_agent.messages.command import Command
from foreshock_agent.monitor.findings.book import FindingBook, OpenFinding
from foreshock_agent.storage.command_log import Entry, NamedFinding


class RecordedAnswers:
    def __init__(self, entries: Sequence[Entry]) -> None:
        self._named = {entry.command: entry.finding for entry in entries if entry.finding}

    def aimed(self, command: Command, book: FindingBook) -> Command:
        """With the id that its finding has in this book. If none is like it, the command names nothing that is open."""
        named = self._named.get(command)
        if named is None or any(finding.finding_id == command.finding_id for finding in book):
            return command
        alike = [finding for finding in book if _is_alike(finding, named)]
        # A part may have several, such as one for each of its limits. The same cause and first sensor tell them apart.
        best = max(alike, key=lambda finding: _likeness(finding, named), default=None)
        return replace(command, finding_id=best.finding_id) if best else command


def _sensors(finding: OpenFinding) -> tuple[str, ...]:
    return tuple(sensor.name for sensor in finding.evidence.sensors)


def _is_alike(finding: OpenFinding, named: NamedFinding) -> bool:
    """An answer to a fixed limit is none to a learnt finding of the same sensor, nor the other way round."""
    causes = {finding.evidence.cause, named.cause}
    if "limit" in causes and not causes <= {"limit", "not_repaired"}:
        return False
    sensors = _sensors(finding)
    return named.sensors[0] in sensors if named.sensors else not sensors


def _likeness(finding: OpenFinding, named: NamedFinding) -> tuple[bool, bool]:
    return finding.evidence.cause == named.cause, _sensors(finding)[:1] == named.sensors[:1]
