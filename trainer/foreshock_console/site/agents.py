"""The agents, and whether each is alive."""

from dataclasses import dataclass
from typing import Literal, Protocol

from foreshock_console.messages import Status, seconds

# An agent promises a heartbeat every 30 s, so one may go missing.
SILENCE_SECONDS = 70.0

Trouble = Literal["offline", "silent", "no_input"]


class Timer(Protocol):
    """The `time` module, or a test's stand-in."""

    def time(self) -> float: ...

    def monotonic(self) -> float: ...


@dataclass
class Agent:
    status: Status
    beat_at: float  # on the monotonic clock

    @property
    def lacks_input(self) -> bool:
        if self.status.input_connected is None:  # an older agent says so only in words
            return any(problem.startswith("No connection to broker") for problem in self.status.problems)
        return not self.status.input_connected


class Agents:
    def __init__(self, timer: Timer) -> None:
        self.known: dict[str, Agent] = {}
        self._timer = timer
        self._before_reconnecting: dict[str, Agent] = {}

    def start_over(self) -> None:
        """What the broker does not say again is no longer known."""
        self._before_reconnecting |= self.known
        self.known = {}

    def take(self, name: str, status: Status, retained: bool) -> None:
        """A live heartbeat counts from its arrival, so the clocks need not agree. A retained one may be of any age."""
        beat_at = self._timer.monotonic()
        earlier = self._before_reconnecting.pop(name, None) or self.known.get(name)
        if earlier and earlier.status.time == status.time:
            beat_at = earlier.beat_at
        elif retained and status.time is not None:
            beat_at -= max(self._timer.time() - seconds(status.time), 0)
        self.known[name] = Agent(status, beat_at)

    def silence(self, name: str) -> float:
        """Seconds since its last heartbeat."""
        return self._timer.monotonic() - self.known[name].beat_at

    def trouble(self, name: str | None) -> Trouble | None:
        """Why it is watching nothing, if that is so."""
        if name not in self.known:
            return None
        agent = self.known[name]
        if agent.status.status != "online":
            return "offline"
        if agent.status.time is not None and self.silence(name) > SILENCE_SECONDS:
            return "silent"
        return "no_input" if agent.lacks_input else None

    def is_away(self, name: str | None) -> bool:
        return self.trouble(name) in ("offline", "silent")

    def troubled(self) -> dict[str, Trouble]:
        return {name: trouble for name in sorted(self.known) if (trouble := self.trouble(name))}
