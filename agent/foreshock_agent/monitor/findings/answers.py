"""An operator's answer, applied to the findings that it names. Only a shelve can cover the whole machine."""

import math

from foreshock_agent.basics.errors import InputError
from foreshock_agent.messages.command import Command
from foreshock_agent.monitor.findings.book import FindingBook, OpenFinding


def named_findings(book: FindingBook, command: Command) -> list[OpenFinding]:
    """Those with its `finding_id` or its `sensor`. With neither field, all that are open."""
    findings = [finding for finding in book if finding.message]
    if command.finding_id is not None:
        findings = [finding for finding in findings if finding.finding_id == command.finding_id]
    if command.sensor is not None:
        findings = [finding for finding in findings if finding.has_sensor(command.sensor)]
    return findings


def check_answer(book: FindingBook, command: Command) -> None:
    """Refuse what its sender cannot have meant. A recorded answer has passed this, under the bundle of its day."""
    findings = named_findings(book, command)
    if command.finding_id is not None and not findings:
        raise InputError("That finding is no longer open, or does not name that sensor. Look at the machine again.")
    if command.sensor is not None and not findings:
        raise InputError(f"No open finding names the sensor {command.sensor[:200]!r}.")
    if command.action == "accept":
        refusals = [book.sources[each.source].refusal_to_accept(each) for each in _to_accept(findings, command)]
        if refusals and all(refusals):
            raise InputError(refusals[0])


def apply_answer(book: FindingBook, command: Command, row_time: float) -> None:
    """`row_time` is that of the last row, from which a shelve counts."""
    findings = named_findings(book, command)
    match command.action:
        case "acknowledge":
            for finding in findings:
                book.acknowledge(finding, command.by)
        case "accept":
            for finding in _to_accept(findings, command):
                source = book.sources[finding.source]
                if not source.refusal_to_accept(finding) and source.accept(finding, command.sensor):
                    book.close(finding.source, finding.key, "accepted")
        case "repaired":
            for finding in findings:
                book.sources[finding.source].repair(finding)
                book.close(finding.source, finding.key, "repaired")
        case "shelve":
            until = row_time + shelve_rows(command, book) * book.step
            for finding in findings:
                book.shelve(finding, until)
            # With no alarm to quieten, the operator is about to work on the machine.
            is_for_machine = not command.names_a_finding and not any(finding.is_serious for finding in findings)
            if is_for_machine and any(source.is_learnt for source in book.sources.values()):
                book.shelve_machine(until)
        case "unshelve":
            if not command.names_a_finding:
                book.shelve_machine(None)
            for finding in findings:
                book.unshelve(finding)


def shelve_rows(command: Command, book: FindingBook) -> int:
    return math.ceil(round(command.length(book.clock) / book.step, 6))


def _to_accept(findings: list[OpenFinding], command: Command) -> list[OpenFinding]:
    """A notice may be a fault's first sign, so it is accepted only by name."""
    return findings if command.names_a_finding else [finding for finding in findings if finding.is_serious]
