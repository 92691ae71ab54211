"""Aligned rows through the kernels, and what their news does to the findings and to the machine's alarm."""

import itertools
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import cast

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_agent.messages.asset import Event, Reading, Reason
from foreshock_agent.messages.finding import ClosingReason
from foreshock_agent.messages.values import RulEstimate
from foreshock_agent.monitor.findings.book import FindingBook
from foreshock_agent.monitor.findings.summary import Explanation, explain_findings
from foreshock_agent.monitor.score.compiled import NO_TRACE, Kernels, compiled_kernels
from foreshock_agent.monitor.score.events import Decision, ScorerState, event_of
from foreshock_agent.monitor.score.explanation import explain_machine
from foreshock_agent.monitor.score.machine_finding import MachineFinding
from foreshock_agent.monitor.score.part_findings import PartFindings
from foreshock_agent.monitor.score.readings import readings
from foreshock_agent.monitor.score.rul import Answer, Window, rul_window
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.records import CLEARED, DOWN, MONITORED, NOTHING, RAISED, STOPPED, UPDATED

# Windows that go to the RUL model's thread together: few enough that it starts early.
_DECISIONS_A_BATCH, _BATCHES_AHEAD = 64, 4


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
    def _kernels(self) -> Kernels:
        return compiled_kernels(self.bundle)

    @property
    def row_time(self) -> float | None:
        """The place on the grid of the last row."""
        state, grid = self.memory.state[0], self.bundle.spec.grid
        return grid.origin + int(state["slot"]) * grid.step if state["rows"] else None

    def score_row(self, slot: int, time: float, values: Floats) -> Event | None:
        self._one_slot[0] = slot
        row = np.ascontiguousarray(values, np.float64)[None]
        self._kernels.scan(self.bundle.kernel_model, self.memory, self._one_slot, row, *NO_TRACE, 0, 1)
        self.state.time = time
        decision = self._decide(time, values)
        if decision is None:
            return None
        return event_of(self.bundle, self.asset, self.state, decision, self._estimate(decision.window))

    def score_rows(self, slots: Ints, times: Floats, rows: Floats) -> dict[int, Event]:
        """What `score_row` gives, by row, returning to Python only where something happens.

        The RUL model runs in a thread, behind the scan. It takes one window at a time, as it does in the agent:
        ONNX Runtime rounds a larger batch differently, which would change the events' last digits.
        """
        decisions = self._decisions(slots, times, rows)
        events = {}
        waiting: deque[tuple[list[tuple[int, Decision]], Future[list[Answer | None]]]] = deque()
        with ThreadPoolExecutor(1) as thread:
            while (batch := list(itertools.islice(decisions, _DECISIONS_A_BATCH))) or waiting:
                if batch:
                    windows = [decision.window for _, decision in batch]
                    waiting.append((batch, thread.submit(list, map(self._estimate, windows))))
                if not batch or len(waiting) > _BATCHES_AHEAD:
                    oldest, answers = waiting.popleft()
                    for (row, decision), answer in zip(oldest, answers.result(), strict=True):
                        if event := event_of(self.bundle, self.asset, self.state, decision, answer):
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
        """Between rows, so a failure at the last one has ended its cycle already."""
        self.is_standing = False
        if self.state.alarm_id is None:
            return None
        decision = self._decision(CLEARED, clears_as=reason)._replace(ends_cycle=False)
        return event_of(self.bundle, self.asset, self.state, decision, None)

    def _decisions(self, slots: Ints, times: Floats, rows: Floats) -> Iterator[tuple[int, Decision]]:
        slots = np.ascontiguousarray(slots, np.int64)
        rows = np.ascontiguousarray(rows, np.float64)
        scanned = 0
        while scanned < len(slots):
            is_row_by_row = self.findings.needs_rows or self._is_behind or self._has_unseen_messages()
            stop = scanned + 1 if is_row_by_row else len(slots)
            scanned = self._kernels.scan(self.bundle.kernel_model, self.memory, slots, rows, *NO_TRACE, scanned, stop)
            last = scanned - 1
            time = self.state.time = float(times.item(last))
            if decision := self._decide(time, rows[last]):
                yield last, decision

    def _has_unseen_messages(self) -> bool:
        return self.findings.state.messages_sent != self._messages_seen

    def _decide(self, time: float, values: Floats) -> Decision | None:
        """Bring the findings up to the row that was just scanned, and say what that does to the alarm, if anything."""
        book = self.findings
        has_news = self._has_news.item() or self._is_behind
        book.move_to(time)
        if has_news and self.parts:
            self.parts.update(self._is_reminder())
            self.machine.follow(self._explain_machine() if self.memory.alarm[0]["standing"] else None)
        if book.needs_rows:
            book.after_row(time, values, is_running=self._phase.item() < STOPPED)
        if not (has_news or self._has_unseen_messages()):
            return None

        decision = self._follow_findings(self.parts) if self.parts else self._follow_kernels_alarm()
        self._messages_seen = book.state.messages_sent
        self._is_behind = False
        if decision is None and self.memory.state[0]["new_failure"]:
            return self._decision(NOTHING)
        return decision

    def _is_reminder(self) -> bool:
        return bool(self.memory.state["reminder_rows"].item() >= self.bundle.spec.alarm.update_rows)

    def _follow_kernels_alarm(self) -> Decision | None:
        state = self.memory.state[0]
        transition = int(state["transition"])
        if transition == NOTHING:
            return None
        if transition == CLEARED:
            reason = self._clearing_reason(was_reloaded=state["unconfirmed"])
            self.machine.close(cast(ClosingReason, reason))
            return self._decision(CLEARED, clears_as=reason)
        explanation = self._explain_machine()
        if explanation:
            self.machine.report(explanation)
        return self._decision(transition, explanation)

    def _follow_findings(self, parts: PartFindings) -> Decision | None:
        book, state = self.findings, self.memory.state
        was_told, was_reloaded = book.take_highlights()
        was_standing = self.is_standing
        alarming = book.alarming()
        self.is_standing = bool(alarming) and self._is_running()
        is_raised = self.is_standing and not was_standing
        is_reminder = self._is_reminder()
        state["wants_reminders"][0] = bool(book.state.findings)
        if is_reminder or is_raised:
            state["reminder_rows"][0] = 0

        if was_standing and not self.is_standing:
            return self._decision(CLEARED, clears_as=self._clearing_reason(was_reloaded))
        if not self.is_standing or not (is_raised or is_reminder or was_told):
            return None
        if [finding.source for finding in alarming] == [self.machine.name]:
            explanation = self._explain_machine()
        else:
            explanation = explain_findings([parts.current(finding) for finding in alarming], parts.weights())
        return self._decision(RAISED if is_raised else UPDATED, explanation)

    def _is_running(self) -> bool:
        """A stop that was only inferred is no evidence that a fault has gone, so the alarm outlasts it."""
        phase = self._phase.item()
        if phase == STOPPED:
            return bool(self.bundle.kernel_model.rule[0]["outlasts_stops"])
        return bool(phase != DOWN)

    def _clearing_reason(self, was_reloaded: bool) -> Reason:
        phase = self._phase.item()
        if phase == DOWN:
            return "failure"
        if phase != MONITORED and (self.parts is None or not self._is_running()):
            return "stopped"
        return "reloaded" if was_reloaded else "recovered"  # a bundle that never saw a fault cannot say it has gone

    def _explain_machine(self) -> Explanation | None:
        """None where the standing explanation holds, as the shares would now only describe noise."""
        rule, state = self.bundle.spec.alarm, self.memory.state[0]
        score = float(state["machine_score"])
        # What the sensors must reach by themselves, with no help from recent failures.
        unaided = rule.threshold * rule.budget.limit ** self.memory.alarm["adaptation"].item()
        is_explained_anew = state["transition"] == RAISED or (self.parts is not None and self.machine.open is None)
        if not (is_explained_anew or score >= unaided):
            return None
        reason, sensors = explain_machine(self.bundle, self.memory)
        if rule.history and not score >= rule.clear_ratio * unaided:
            reason = "history"
        return reason, sensors

    def _decision(
        self, transition: int, explanation: Explanation | None = None, clears_as: Reason = "recovered"
    ) -> Decision:
        state = self.memory.state
        return Decision(
            transition=transition,
            time=self.state.time or 0.0,
            slot=state["slot"].item(),
            clock_restarts=state["clock_restarts"].item(),
            score=state["score"].item(),
            threshold=self.memory.alarm["threshold"].item(),
            ends_cycle=state["new_failure"].item(),
            explanation=explanation,
            window=self._rul_window() if transition in (RAISED, UPDATED) else None,
            clears_as=clears_as,
        )

    def _rul_window(self) -> Window | None:
        if self.bundle.rul_model is None:
            return None
        return rul_window(self.bundle.kernel_model, self.memory, self._kernels.fill_rul_window)

    def _estimate(self, window: Window | None) -> Answer | None:
        model = self.bundle.rul_model
        return model.predict(window[None])[0].tolist() if model and window is not None else None
