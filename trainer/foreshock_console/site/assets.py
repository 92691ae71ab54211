"""One machine, as its agent last reported it."""

from dataclasses import dataclass, field

from foreshock_console.messages import FindingSensor, Rul, Sensors, Spectrum, State, Time, seconds
from foreshock_console.records import Case
from foreshock_console.site.agents import Agents

NO_STATE = "no_state"  # the health of an asset of which only a finding has been heard


@dataclass
class Asset:
    name: str
    state: State
    heard: bool = True  # since the console last connected
    reports: dict[str | None, State] = field(default_factory=dict)  # by agent. More than one is a mistake
    cases: dict[str, Case] = field(default_factory=dict)  # the active ones
    sensors: Sensors | None = None
    spectrum: Spectrum | None = None
    tags: dict[str, FindingSensor] = field(default_factory=dict)  # for their units and descriptions
    fault_outlasts_shelve: bool = False  # from a shelve until the next alarm, or a score under the threshold
    stopped_since: Time | None = None
    repaired_while_running: bool = False  # its agent then says `stopped` until the next row

    @property
    def now(self) -> float | None:
        """Its newest time, on its own clock."""
        times = [each.time for each in (self.state, self.sensors) if each]
        return max((seconds(each) for each in times if each is not None), default=None)

    @property
    def open_cases(self) -> list[Case]:
        """The most severe first."""
        listed = [case for case in self.cases.values() if case.is_open and not case.is_summary]
        return sorted(listed, key=lambda case: (case.is_shelved, -case.latest.rank))

    def rul_of(self, case: Case) -> Rul | None:
        """The state's estimate is the whole machine's, so it goes with the worst finding."""
        is_worst = case.is_standing and self.open_cases[:1] == [case]
        return (self.state.rul if is_worst else None) or case.latest.rul

    def take_state(self, state: State, agents: Agents) -> None:
        """Of several living agents that report this name, one with an alarm is shown, and else the first."""
        self.reports = {agent: report for agent, report in self.reports.items() if not agents.is_away(agent)}
        self.reports[state.agent] = state
        if state.agent is not None:
            self.reports.pop(None, None)  # the same agent, before its upgrade
        before = self.state
        self.state = max(self.reports.values(), key=lambda each: (not agents.is_away(each.agent), each.alarm))
        self.heard = True
        self._follow_shelve()
        self._follow_stop(before)

    def _follow_shelve(self) -> None:
        state = self.state
        was_shelved = self.fault_outlasts_shelve or state.shelved_until is not None
        self.fault_outlasts_shelve = was_shelved and state.is_over_threshold and not state.alarm

    def _follow_stop(self, before: State) -> None:
        if self.state.time != before.time or self.state.health != "stopped":
            self.repaired_while_running = False
        if self.state.health != "stopped":
            self.stopped_since = None
        elif before.health != "stopped":
            self.stopped_since = self.state.time
