"""Aligned rows through the kernels, and the events that come of them."""

import hashlib
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any, Literal, NamedTuple
from weakref import WeakKeyDictionary

import msgspec
import numpy as np
from numpy.typing import NDArray

from foreshock_agent.basics.times import format_time
from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.kernel_model import new_memory
from foreshock_agent.messages.asset import Event, Reading, Reason, SensorShare
from foreshock_agent.messages.values import RulEstimate, rounded
from foreshock_agent.monitor.findings.book import FindingBook
from foreshock_agent.monitor.score.explanation import Explainer, Explanation
from foreshock_agent.monitor.score.readings import readings
from foreshock_agent.monitor.score.rul import Answer, IntervalCalibration, rul_window
from foreshock_kernels import records
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.jit import specialised
from foreshock_kernels.scan import scan

_NO_INTS = np.zeros(0, np.int64)
NO_TRACE = np.zeros(0, records.TRACE), records.Tap(np.zeros(0), _NO_INTS, _NO_INTS, _NO_INTS, np.zeros((0, 0)))
_CLEARED_BY: dict[int, Reason] = {records.MONITORED: "recovered", records.DOWN: "failure"}


# Windows that go to the RUL model's thread together: few enough that it starts early.
_STOPS_A_BATCH, _BATCHES_AHEAD = 64, 4


class _Kernels(NamedTuple):
    scan: Callable[..., int]
    explain: Explainer


_compiled: WeakKeyDictionary[Bundle, _Kernels] = WeakKeyDictionary()


class _Stop(NamedTuple):
    """A row at which the scan stopped: the kernels' two records, and what its event needs of the rest.

    With no `explanation`, the standing one holds. `window` is the RUL model's input.
    """

    state: Any
    alarm: Any
    explanation: Explanation | None = None
    window: NDArray[np.float32] | None = None


class ScorerState(msgspec.Struct):
    """What the kernels do not hold: the standing alarm's identity and last estimate."""

    time: float | None = None
    alarm_id: str | None = None
    reason: Reason = "change"
    sensors: tuple[SensorShare, ...] = ()
    rul: RulEstimate | None = None
    calibration: IntervalCalibration = msgspec.field(default_factory=IntervalCalibration)


class Scorer:
    def __init__(self, bundle: Bundle, asset: str, findings: FindingBook | None = None) -> None:
        self.findings = findings or FindingBook(asset, bundle.spec.clock, bundle.spec.grid.step)
        self.bundle, self.asset = bundle, asset
        self.memory, self.state = new_memory(bundle.spec, bundle.kernel_model), ScorerState()
        self._transition, self._new_failure = self.memory.state["transition"], self.memory.state["new_failure"]
        self._one_slot = np.zeros(1, np.int64)

    @cached_property
    def _kernels(self) -> _Kernels:
        bundle = self.bundle
        if bundle not in _compiled:
            examples = bundle.kernel_model, self.memory, self._one_slot, np.empty((1, 1)), *NO_TRACE, 0, 1
            _compiled[bundle] = _Kernels(specialised(scan, *examples), Explainer(bundle, self.memory))
        return _compiled[bundle]

    def score_row(self, slot: int, time: float, values: Floats) -> Event | None:
        self._one_slot[0] = slot
        row = np.ascontiguousarray(values, np.float64)[None]
        self._kernels.scan(self.bundle.kernel_model, self.memory, self._one_slot, row, *NO_TRACE, 0, 1)
        self.findings.after_row(time, values, is_running=self.memory.state[0]["phase"] < records.STOPPED)
        if self._transition[0] or self._new_failure[0]:
            stop = self._stop()
            return self._decide(time, stop, self._answer(stop.window))
        self.state.time = time
        return None

    def score_rows(self, slots: Ints, times: Floats, rows: Floats) -> dict[int, Event]:
        """What `score_row` gives, by row, returning to Python only where something happens.

        The RUL model runs in a thread, behind the scan. It takes one window at a time, as it does in the agent:
        ONNX Runtime rounds a larger batch differently, which would change the events' last digits.
        """
        stops, events = self._stops(slots, rows), {}
        waiting: deque[tuple[list[tuple[int, _Stop]], Future[list[Answer | None]]]] = deque()
        with ThreadPoolExecutor(1) as thread:
            while (batch := list(itertools.islice(stops, _STOPS_A_BATCH))) or waiting:
                if batch:
                    waiting.append((batch, thread.submit(list, map(self._answer, [stop.window for _, stop in batch]))))
                if not batch or len(waiting) > _BATCHES_AHEAD:
                    own, answers = waiting.popleft()
                    for (row, stop), answer in zip(own, answers.result(), strict=True):
                        if event := self._decide(float(times[row]), stop, answer):
                            events[row] = event
        return events

    def estimate_rul(self) -> RulEstimate | None:
        return self.state.calibration.estimate(self.bundle, self._answer(self._window()))

    def readings(self) -> dict[str, Reading]:
        return readings(self.bundle, self.memory)

    def accept(self) -> Event | None:
        """The present levels are normal from now on. Like the next two, it gives the event if an alarm clears."""
        self.memory.state["reset"] = max(self.memory.state[0]["reset"], records.ACCEPT)
        self.memory.tracks["good_rows"] = 0
        return self._clear_now("accepted")

    def repair(self) -> Event | None:
        """The machine's age and references start afresh, after settling, as they do after a failure."""
        self.memory.state["repaired"] = True
        self.memory.state["phase"] = max(self.memory.state[0]["phase"], records.STOPPED)
        self.state.calibration.intervals = []
        return self._clear_now("repaired")

    def shelve(self, until_slot: int | None) -> Event | None:
        """Score on, but raise nothing before that slot. None ends the shelving."""
        self.memory.state["shelved"], self.memory.state["shelved_until"] = until_slot is not None, until_slot or 0
        return None if until_slot is None else self._clear_now("shelved")

    def _clear_now(self, reason: Reason) -> Event | None:
        self.memory.alarm[["standing", "over", "warning_left"]] = 0
        now = _Stop(self.memory.state[0], self.memory.alarm[0])
        return self._cleared(self.state.time or 0.0, reason, now) if self.state.alarm_id else None

    def _stops(self, slots: Ints, rows: Floats) -> Iterator[tuple[int, _Stop]]:
        done, slots, rows = 0, np.ascontiguousarray(slots, np.int64), np.ascontiguousarray(rows, np.float64)
        while done < len(slots):
            done = self._kernels.scan(self.bundle.kernel_model, self.memory, slots, rows, *NO_TRACE, done, len(slots))
            yield done - 1, self._stop()

    def _stop(self) -> _Stop:
        memory, rule = self.memory, self.bundle.kernel_model.rule[0]
        state, alarm = (np.frombuffer(part.tobytes(), part.dtype)[0] for part in (memory.state, memory.alarm))
        transition, score = state["transition"], state["score"]
        if transition not in (records.RAISED, records.UPDATED):
            return _Stop(state, alarm)
        # Below the threshold that the sensors must reach by themselves, the shares would only describe noise.
        unaided = rule["threshold"] * rule["limit"] ** alarm["adaptation"]
        if transition == records.UPDATED and not score >= unaided:
            return _Stop(state, alarm, None, self._window())
        reason, sensors = self._kernels.explain(memory)
        if self.bundle.spec.alarm.history and not score >= rule["clear_ratio"] * unaided:
            reason = "history"
        return _Stop(state, alarm, (reason, sensors), self._window())

    def _window(self) -> NDArray[np.float32] | None:
        return rul_window(self.bundle.kernel_model, self.memory) if self.bundle.rul_model else None

    def _answer(self, window: NDArray[np.float32] | None) -> Answer | None:
        model = self.bundle.rul_model
        return model.predict(window[None])[0].tolist() if model and window is not None else None

    def _decide(self, time: float, stop: _Stop, answer: Answer | None) -> Event | None:
        self.state.time = time
        if stop.state["new_failure"] and self.bundle.spec.rul:
            self.state.calibration.end_cycle(time, self.bundle.spec.rul.cap)
        transition = stop.state["transition"]
        if not transition:
            return None
        if transition != records.CLEARED:
            return self._standing(time, transition, stop, answer)
        reason = _CLEARED_BY.get(stop.state["phase"], "stopped")
        # A new bundle that never saw the fault cannot say that it has gone.
        return self._cleared(time, "reloaded" if reason == "recovered" and stop.state["unconfirmed"] else reason, stop)

    def _standing(self, time: float, transition: int, stop: _Stop, answer: Answer | None) -> Event:
        state = self.state
        if transition == records.RAISED:
            state.alarm_id = self._identify("alarm", stop)
        if stop.explanation:
            state.reason, state.sensors = stop.explanation
        state.rul = state.calibration.estimate(self.bundle, answer)
        if state.rul:
            state.calibration.record(time, state.rul)
        return self._event("raised" if transition == records.RAISED else "updated", time, state.reason, stop)

    def _cleared(self, time: float, reason: Reason, stop: _Stop) -> Event:
        self.state.rul = None
        event = self._event("cleared", time, reason, stop)
        self.state.alarm_id = None
        return event

    def _event(self, state: Literal["raised", "updated", "cleared"], time: float, reason: Reason, stop: _Stop) -> Event:
        score = stop.state["score"]
        return Event(
            id=self._identify(state, stop),
            alarm_id=self.state.alarm_id or "",
            asset=self.asset,
            state=state,
            time=format_time(time, self.bundle.spec.clock),
            reason=reason,
            wmd=0.0 if math.isnan(score) else rounded(score),
            threshold=rounded(stop.alarm["threshold"]),
            sensors=self.state.sensors,
            rul=self.state.rul,
            model=self.bundle.model_id,
        )

    def _identify(self, what: str, stop: _Stop) -> str:
        """The same decision always gets the same id, so a replay's events can be dropped as repeats."""
        decision = f"{self.asset}\n{self.bundle.model_id}\n{stop.state['slot']}\n{what}"
        return hashlib.sha256(decision.encode(errors="replace")).hexdigest()[:20]
