"""What an operator's answer does to a scorer, between one row and the next.

The agent and `foreshock alarms` both come here.
"""

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import format_time
from foreshock_agent.messages.asset import Event
from foreshock_agent.messages.command import Command
from foreshock_agent.messages.values import Time
from foreshock_agent.monitor.findings.answers import apply_answer, check_answer, named_findings, shelve_rows
from foreshock_agent.monitor.findings.summary import CLEARED_BY_ANSWER
from foreshock_agent.monitor.score import baseline
from foreshock_agent.monitor.score.machine_finding import HISTORY_REFUSAL
from foreshock_agent.monitor.score.scorer import Scorer
from foreshock_kernels import records


def check(scorer: Scorer, command: Command) -> None:
    """Refuse what its sender cannot have meant. A recorded answer has passed this, under the bundle of its day."""
    standing = scorer.state.alarm_id
    if command.action == "accept" and command.alarm_id and command.alarm_id != standing:
        raise InputError("That alarm no longer stands, so the levels may not be those that you saw.")
    if command.action == "shelve" and command.alarm_id and standing not in (None, command.alarm_id):
        raise InputError("Another alarm has been raised since that one. Look at it first.")
    if scorer.parts is None and command.action == "accept" and standing and scorer.state.reason == "history":
        raise InputError(HISTORY_REFUSAL)
    if _sensor_to_accept(scorer, command) is None:
        check_answer(scorer.findings, command)


def obey(scorer: Scorer, command: Command) -> Event | None:
    """Apply the answer. Gives the event, if the machine's alarm clears."""
    if scorer.parts is None:
        return _answer_one_alarm(scorer, command)
    book = scorer.findings
    sensor = _sensor_to_accept(scorer, command)
    if sensor is not None:
        baseline.accept_sensor(scorer.bundle.kernel_model, scorer.memory, sensor)
    apply_answer(book, command, scorer.row_time or 0.0)
    scorer.parts.note_shelved()
    # While another finding is open, the machine is not as new, and its alarm must not pause for settling.
    if command.action == "repaired" and not any(book):
        _restart_life(scorer)
    # The whole machine's alarm may stand behind a part's finding that has just been answered.
    if command.action in ("accept", "repaired") and scorer.machine.open is None:
        scorer.machine.stand_down()
    return scorer.after_answer(CLEARED_BY_ANSWER.get(command.action))


def shelved_until(scorer: Scorer) -> Time | None:
    """The end of the latest shelve. Not known before the first row, from which the time then counts."""
    state, spec = scorer.memory.state[0], scorer.bundle.spec
    ends = [] if scorer.findings.shelved_until is None else [scorer.findings.shelved_until]
    if state["shelved"]:
        ends.append(spec.grid.origin + int(state["shelved_until"]) * spec.grid.step)
    return format_time(max(ends), spec.clock) if ends and state["rows"] else None


def _sensor_to_accept(scorer: Scorer, command: Command) -> int | None:
    """A watched sensor can be accepted by name before it has a finding, as just after a set-point was changed."""
    spec, name = scorer.bundle.spec, command.sensor
    if scorer.parts is None or command.action != "accept" or command.finding_id is not None:
        return None
    if name not in spec.sensor_names or name in spec.expected.conditions or named_findings(scorer.findings, command):
        return None
    return spec.sensor_names.index(name)


def _restart_life(scorer: Scorer) -> None:
    """The machine's age starts afresh, after settling, as it does after a failure."""
    state = scorer.memory.state[0]
    state["repaired"] = True
    state["phase"] = max(state["phase"], records.STOPPED)
    scorer.state.calibration.intervals = []


def _answer_one_alarm(scorer: Scorer, command: Command) -> Event | None:
    """A bundle of format 1 or 2, or of the paper's method, has one alarm, and an answer acts on every sensor."""
    book, state = scorer.findings, scorer.memory.state[0]
    is_for_alarm = not command.names_a_finding or scorer.machine.open in named_findings(book, command)
    event = None
    if is_for_alarm and command.action == "accept":
        state["reset"] = max(state["reset"], records.ACCEPT)
        scorer.memory.tracks["good_rows"] = 0
    elif is_for_alarm and command.action == "repaired":
        _restart_life(scorer)
    elif is_for_alarm and command.action in ("shelve", "unshelve"):
        state["shelved"] = command.action == "shelve"
        state["shelved_until"] = state["slot"] + shelve_rows(command, book) if state["shelved"] else 0
    if is_for_alarm and command.action in CLEARED_BY_ANSWER:
        event = scorer.clear_now(CLEARED_BY_ANSWER[command.action])
    apply_answer(book, command, scorer.row_time or 0.0)  # to any fixed limits' and bearings' findings
    return event
