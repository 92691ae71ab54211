"""Aligned rows through the kernels, and the findings and events that come of them."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import msgspec
import numpy as np
from numpy.typing import NDArray

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_agent.messages.asset import Event, Reading, Reason, SensorShare
from foreshock_agent.messages.finding import ClosingReason
from foreshock_agent.messages.values import RulEstimate, rounded
from foreshock_agent.monitor.findings.book import FindingBook
from foreshock_agent.monitor.findings.summary import EventState, Explanation, event_id, explain_findings
from foreshock_agent.monitor.score.explanation import Explainer
from foreshock_agent.monitor.score.machine_finding import MachineFinding
from foreshock_agent.monitor.score.part_findings import PartFindings
from foreshock_agent.monitor.score.readings import readings
from foreshock_agent.monitor.score.rul import Answer, IntervalCalibration, rul_window
from foreshock_kernels import records
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.jit import specialised
from foreshock_kernels.records import CLEARED, NOTHING, RAISED, UPDATED
from foreshock_kernels.scan import scan

_NO_INTS = np.zeros(0, np.int64)
NO_TRACE = np.zeros(0, records.TRACE), records.Tap(np.zeros(0), _NO_INTS, _NO_INTS, _NO_INTS, np.zeros((0, 0)))
# Windows that go to the RUL model's thread together: few enough that it starts early.
_DECISIONS_A_BATCH, _BATCHES_AHEAD = 64, 4


class _Kernels(NamedTuple):
    scan: Callable[..., int]
    explain: Explainer


_compiled: WeakKeyDictionary[Bundle, _Kernels] = WeakKeyDictionary()


class _Decision(NamedTuple):
    """What a row did to the machine's alarm, with copies of all that its event needs of the kernels' memory.

    With no `explanation`, the standing one holds. `window` is the RUL model's input.
    """

    transition: int
    state: Any
    threshold: float
    explanation: Explanation | None = None
    window: NDArray[np.float32] | None = None
    clears_as: Reason = "recovered"


class ScorerState(msgspec.Struct):
    """What the kernels do not hold: the standing alarm's identity and last estimate."""

    time: float | None = None
    alarm_id: str | None = None
    reason: Reason = "change"
    sensors: tuple[SensorShare, ...] = ()
    rul: RulEstimate | None = None
    calibration: IntervalCalibration = msgspec.field(default_factory=IntervalCalibration)


class Scorer:
    """With `parts`, the machine's alarm sums up the findings. Without, it is the kernels' own, and is one finding."""

    def __init__(self, bundle: Bundle, asset: str, findings: FindingBook | None = None) -> None:
        spec = bundle.spec
        self.bundle, self.asset = bundle, asset
        self.memory = new_memory(spec, bundle.kernel_model)
        self.state = ScorerState()
        self.findings = findings or FindingBook(asset, spec.clock, spec.grid.step)
        self.machine = MachineFinding(bundle, self.memory, self.findings)
        self.findings.add_source(self.machine)
        self.parts = None if spec.parts is None else PartFindings(bundle, self.memory, self.findings)
        if self.parts:
            self.findings.add_source(self.parts)
        self.is_standing = False  # as decided so far, which in a batch is ahead of the events
        self._has_news = self.memory.state["has_news"]
        self._phase = self.memory.state["phase"]
        self._messages_seen = 0
        self._is_behind = True  # of a restored state or an answer, so the next row must be decided
        self._one_slot = np.zeros(1, np.int64)

    @cached_property
    def _kernels(self) -> _Kernels:
        bundle = self.bundle
        if bundle not in _compiled:
            examples = bundle.kernel_model, self.memory, self._one_slot, np.empty((1, 1)), *NO_TRACE, 0, 1
            _compiled[bundle] = _Kernels(specialised(scan, *examples), Explainer(bundle, self.memory))
        return _compiled[bundle]

    @property
    def row_time(self) -> float:
        """The place on the grid of the last row, or 0 before the first."""
        state, grid = self.memory.state[0], self.bundle.spec.grid
        return grid.origin + int(state["slot"]) * grid.step if state["rows"] else 0.0

    def score_row(self, slot: int, time: float, values: Floats) -> Event | None:
        self._one_slot[0] = slot
        row = np.ascontiguousarray(values, np.float64)[None]
        self._kernels.scan(self.bundle.kernel_model, self.memory, self._one_slot, row, *NO_TRACE, 0, 1)
        if self._needs_decision():
            decision = self._decide(time, values)
        elif self._has_news_of_other_sources(time, values):
            decision = self._decide(time, None)
        else:
            self.state.time = time
            return None
        return self._event_of(time, decision, self._estimate(decision.window))

    def score_rows(self, slots: Ints, times: Floats, rows: Floats) -> dict[int, Event]:
        """What `score_row` gives, by row, returning to Python only where something happens.

        The RUL model runs in a thread, behind the scan. It takes one window at a time, as it does in the agent:
        ONNX Runtime rounds a larger batch differently, which would change the events' last digits.
        """
        decisions = self._decisions(slots, times, rows)
        events = {}
        waiting: deque[tuple[list[tuple[int, _Decision]], Future[list[Answer | None]]]] = deque()
        with ThreadPoolExecutor(1) as thread:
            while (batch := list(itertools.islice(decisions, _DECISIONS_A_BATCH))) or waiting:
                if batch:
                    windows = [decision.window for _, decision in batch]
                    waiting.append((batch, thread.submit(list, map(self._estimate, windows))))
                if not batch or len(waiting) > _BATCHES_AHEAD:
                    oldest, answers = waiting.popleft()
                    for (row, decision), answer in zip(oldest, answers.result(), strict=True):
                        if event := self._event_of(float(times[row]), decision, answer):
                            events[row] = event
        return events

    def estimate_rul(self) -> RulEstimate | None:
        return self.state.calibration.estimate(self.bundle, self._estimate(self._rul_window()))

    def readings(self) -> dict[str, Reading]:
        return readings(self.bundle, self.memory)

    def after_answer(self, clears_as: Reason | None) -> Event | None:
        """The alarm clears at once if no finding holds it. One that must be raised waits for the next row."""
        self._is_behind = True
        if clears_as is None or self.findings.alarming():
            return None
        return self._clear(clears_as)

    def clear_now(self, reason: Reason) -> Event | None:
        """Clear the kernels' own alarm."""
        self.memory.alarm[["standing", "over", "warning_left"]] = 0
        self.machine.close(cast(ClosingReason, reason))
        return self._clear(reason)

    def _clear(self, reason: Reason) -> Event | None:
        self.is_standing = False
        if self.state.alarm_id is None:
            return None
        return self._event_of(self.state.time or 0.0, self._decision(CLEARED, clears_as=reason), None, is_row=False)

    def _decisions(self, slots: Ints, times: Floats, rows: Floats) -> Iterator[tuple[int, _Decision]]:
        slots, rows = np.ascontiguousarray(slots, np.int64), np.ascontiguousarray(rows, np.float64)
        book, model, done = self.findings, self.bundle.kernel_model, 0
        while done < len(slots):
            is_row_by_row = book.needs_rows or self._is_behind or book.state.messages_sent != self._messages_seen
            stop = done + 1 if is_row_by_row else len(slots)
            done = self._kernels.scan(model, self.memory, slots, rows, *NO_TRACE, done, stop)
            time, values = float(times[done - 1]), rows[done - 1]
            if self._needs_decision() or done == len(slots):
                decision = self._decide(time, values)
            elif self._has_news_of_other_sources(time, values):
                decision = self._decide(time, None)
            else:
                continue
            if decision.transition or decision.state["new_failure"] or done == len(slots):
                yield done - 1, decision

    def _needs_decision(self) -> bool:
        has_news: bool = self._has_news.item()
        return has_news or self._is_behind or self.findings.state.messages_sent != self._messages_seen

    def _has_news_of_other_sources(self, time: float, values: Floats) -> bool:
        """Show them a row of which the kernels had no news."""
        book = self.findings
        if not book.needs_rows:
            book.state.time = time
            return False
        book.after_row(time, values, is_running=self._phase.item() < records.STOPPED)
        return book.state.messages_sent != self._messages_seen

    def _decide(self, time: float, values: Floats | None) -> _Decision:
        """Bring the findings up to the row that was just scanned, and say what that does to the alarm.

        `values` is None if the other sources have seen the row already.
        """
        book = self.findings
        book.move_to(time)
        decision = self._follow_findings(self.parts, time, values) if self.parts else self._follow_alarm(time, values)
        self._messages_seen = book.state.messages_sent
        self._is_behind = False
        return decision

    def _follow_alarm(self, time: float, values: Floats | None) -> _Decision:
        state = self.memory.state[0]
        transition = int(state["transition"])
        if values is not None:
            self.findings.after_row(time, values, is_running=state["phase"] < records.STOPPED)
        if transition == NOTHING:
            return self._decision(NOTHING)
        if transition == CLEARED:
            reason = self._clearing_reason(was_reloaded=state["unconfirmed"])
            self.machine.close(cast(ClosingReason, reason))
            return self._decision(CLEARED, clears_as=reason)
        explanation = self._explain_machine()
        if explanation:
            self.machine.report(explanation)
        return self._decision(transition, explanation)

    def _follow_findings(self, parts: PartFindings, time: float, values: Floats | None) -> _Decision:
        book, state = self.findings, self.memory.state[0]
        is_reminder = bool(state["reminder_rows"] >= self.bundle.spec.alarm.update_rows)
        if state["has_news"] or self._is_behind:
            parts.update(is_reminder)
            self.machine.follow(self._explain_machine() if self.memory.alarm[0]["standing"] else None)
        if values is not None:
            book.after_row(time, values, is_running=state["phase"] < records.STOPPED)
        was_told, was_reloaded = book.take_highlights()

        was_standing, alarming = self.is_standing, book.alarming()
        self.is_standing = bool(alarming) and self._is_running()
        is_raised = self.is_standing and not was_standing
        state["wants_reminders"] = bool(book.state.findings)
        if is_reminder or is_raised:
            state["reminder_rows"] = 0
        if was_standing and not self.is_standing:
            return self._decision(CLEARED, clears_as=self._clearing_reason(was_reloaded))
        if not self.is_standing or not (is_raised or is_reminder or was_told):
            return self._decision(NOTHING)
        if [finding.source for finding in alarming] == [self.machine.name]:
            explanation = self._explain_machine()
        else:
            explanation = explain_findings([parts.current(finding) for finding in alarming], parts.weights())
        return self._decision(RAISED if is_raised else UPDATED, explanation)

    def _is_running(self) -> bool:
        """A stop that was only inferred is no evidence that a fault has gone, so the alarm outlasts it."""
        phase = self.memory.state[0]["phase"]
        if phase == records.STOPPED:
            return bool(self.bundle.kernel_model.rule[0]["outlasts_stops"])
        return bool(phase != records.DOWN)

    def _clearing_reason(self, was_reloaded: bool) -> Reason:
        phase = self.memory.state[0]["phase"]
        if phase == records.DOWN:
            return "failure"
        if phase != records.MONITORED and (self.parts is None or not self._is_running()):
            return "stopped"
        return "reloaded" if was_reloaded else "recovered"  # a bundle that never saw a fault cannot say it has gone

    def _explain_machine(self) -> Explanation | None:
        """None where the standing explanation holds, as the shares would now only describe noise."""
        rule, state = self.bundle.kernel_model.rule[0], self.memory.state[0]
        score = state["machine_score"]
        # What the sensors must reach by themselves, with no help from recent failures.
        unaided = rule["threshold"] * rule["max_adaptation"] ** self.memory.alarm[0]["adaptation"]
        is_explained_anew = state["transition"] == RAISED or (self.parts is not None and self.machine.open is None)
        if not (is_explained_anew or score >= unaided):
            return None
        reason, sensors = self._kernels.explain(self.memory)
        if self.bundle.spec.alarm.history and not score >= rule["clear_ratio"] * unaided:
            reason = "history"
        return reason, sensors

    def _decision(
        self, transition: int, explanation: Explanation | None = None, clears_as: Reason = "recovered"
    ) -> _Decision:
        state = np.frombuffer(self.memory.state.tobytes(), self.memory.state.dtype)[0]
        window = self._rul_window() if transition in (RAISED, UPDATED) else None
        return _Decision(transition, state, self.memory.alarm[0]["threshold"], explanation, window, clears_as)

    def _rul_window(self) -> NDArray[np.float32] | None:
        return rul_window(self.bundle.kernel_model, self.memory) if self.bundle.rul_model else None

    def _estimate(self, window: NDArray[np.float32] | None) -> Answer | None:
        model = self.bundle.rul_model
        return model.predict(window[None])[0].tolist() if model and window is not None else None

    def _event_of(self, time: float, decision: _Decision, answer: Answer | None, is_row: bool = True) -> Event | None:
        state, rul = self.state, self.bundle.spec.rul
        if is_row:
            state.time = time
        if is_row and decision.state["new_failure"] and rul:
            state.calibration.end_cycle(time, rul.cap)
        if decision.transition == NOTHING:
            return None
        if decision.transition == CLEARED:
            state.rul = None
            event = self._event("cleared", time, decision.clears_as, decision)
            state.alarm_id = None
            return event
        if decision.transition == RAISED:
            state.alarm_id = self._identify("alarm", decision)
        if decision.explanation:
            state.reason, state.sensors = decision.explanation
        state.rul = state.calibration.estimate(self.bundle, answer)
        if state.rul:
            state.calibration.record(time, state.rul)
        return self._event("raised" if decision.transition == RAISED else "updated", time, state.reason, decision)

    def _event(self, state: EventState, time: float, reason: Reason, decision: _Decision) -> Event:
        score = decision.state["score"]
        return Event(
            id=self._identify(state, decision),
            alarm_id=self.state.alarm_id or "",
            asset=self.asset,
            state=state,
            time=format_time(time, self.bundle.spec.clock),
            reason=reason,
            wmd=0.0 if math.isnan(score) else rounded(score),
            threshold=rounded(decision.threshold),
            sensors=self.state.sensors,
            rul=self.state.rul,
            model=self.bundle.model_id,
        )

    def _identify(self, what: str, decision: _Decision) -> str:
        """Once the clock has gone back, as a counter does when it restarts, a slot no longer tells rows apart."""
        restarts = int(decision.state["clock_restarts"])
        return event_id(self.asset, self.bundle.model_id, decision.state["slot"], what, *[restarts] * bool(restarts))
