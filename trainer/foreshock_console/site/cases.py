"""Follows each finding and alarm from its messages, and from the states, which make up for missed messages."""

from collections.abc import Iterable

from foreshock_console.messages import ALERT, NOTICE, AlarmPeriod, Finding, State, Time, seconds
from foreshock_console.records import UNHEARD, Case, Step
from foreshock_console.site.agents import Timer
from foreshock_console.site.assets import Asset
from foreshock_console.store import Store

UNSEEN_KEPT_SECONDS = 7 * 86400.0  # a finding that ended before anyone saw it stays on the work list this long
STATE_LAG_SECONDS = 60.0  # the longest that a state is expected to trail a message
REPLAY_SECONDS = 10.0  # a state that lists a case this long after its closing is not merely late
MAX_UNSEEN = 50  # for each asset


class CaseBook:
    def __init__(self, store: Store, timer: Timer) -> None:
        self._store, self._timer = store, timer

    def get(self, asset: Asset, case_id: str | None) -> Case | None:
        if case_id is None:
            return None
        return asset.cases.get(case_id) or self._store.get(asset.name, Case, case_id)

    def save(self, asset: Asset, case: Case) -> None:
        if case.is_active:
            asset.cases[case.id] = case
        else:
            asset.cases.pop(case.id, None)
        self._store.put(case, self._timer.time())

    def take(self, asset: Asset, message: Finding, is_alarm: bool = False) -> bool:
        """Messages may come twice, and out of order. Says whether this one is new, and the newest of its case."""
        now, case = self._timer.time(), self.get(asset, message.finding_id)
        if case is None:
            case = Case(asset.name, message.finding_id, is_alarm, message, [Step(message, now)])
            if message.state == "closed":
                case.closing = case.steps[0]
        elif case.has_heard(message):
            return False
        else:
            case.take(message, now)
        is_newest = message is case.latest or message.state == "closed"
        if message is case.latest:
            asset.tags |= {sensor.name: sensor for sensor in message.sensors}
            self._add_readings(asset, message)
        self._note_attention(case, message)
        self._mark_summaries(asset, case)
        self.save(asset, case)
        return is_newest

    def take_state(self, asset: Asset, state: State) -> None:
        for message in state.findings or ():
            self._reopen(asset, message)
            self.take(asset, message)
        if state.alarm and state.alarm_id and state.time is not None:
            standing = Finding(state.alarm_id, "updated", state.time)
            self._reopen(asset, standing)
            if self.get(asset, state.alarm_id) is None:
                self.take(asset, standing, is_alarm=True)
        if asset.cases and state.time is not None:  # an agent that cannot run an asset knows nothing of it
            self._close_unlisted(asset, state.time)

    def take_repairs(self, asset: Asset, verdicts: dict[str, str]) -> None:
        for case_id, verdict in verdicts.items():
            case = self.get(asset, case_id)
            if case and case.repair != verdict:
                case.repair = verdict
                self.save(asset, case)

    def take_last_alarm(self, asset: Asset, period: AlarmPeriod) -> None:
        """It came and went while the console was away, and the broker kept no events."""
        if self.get(asset, period.alarm_id) is None:
            self.take(asset, Finding(period.alarm_id, "updated", period.raised), is_alarm=True)
            self._close_unheard(asset, asset.cases[period.alarm_id], period.cleared)

    def close_all(self, asset: Asset) -> None:
        """It has left the console."""
        for case in list(asset.cases.values()):
            case.is_retired, case.untold_at = True, None
            self._close_unheard(asset, case, case.latest.time)

    def retire_old(self, assets: Iterable[Asset]) -> None:
        too_old = self._timer.time() - UNSEEN_KEPT_SECONDS
        for asset in assets:
            unseen = [case for case in asset.cases.values() if case.ended_unseen]
            for age_rank, case in enumerate(reversed(unseen)):
                if age_rank >= MAX_UNSEEN or (case.closing and case.closing.heard_at < too_old):
                    case.is_retired = True
                    self.save(asset, case)

    def _add_readings(self, asset: Asset, message: Finding) -> None:
        """These few points are all that a chart has where the agent does not publish its sensors."""
        if message.sensors:
            readings = {sensor.name: (sensor.value, sensor.expected, None, None) for sensor in message.sensors}
            self._store.add_sample(asset.name, "events", seconds(message.time), readings)

    def _note_attention(self, case: Case, message: Finding) -> None:
        """Who has it, and whether somebody must be told. The state may have overtaken the message that said so."""
        told, latest = case.told, case.latest
        is_after_telling = told is None or message is latest or seconds(message.time) > told.time
        asks_anew = message.state == "escalated" and is_after_telling
        is_more_severe = told is not None and message is latest and latest.rank > told.rank
        if asks_anew or is_more_severe:
            case.acknowledged_by = None
        if latest.acknowledged_by is not None and (message is latest or case.acknowledged_by is None):
            case.acknowledged_by = latest.acknowledged_by
        is_in_hand = case.acknowledged_by is not None or case.is_shelved
        rank = max(latest.rank, message.rank) if is_after_telling else latest.rank
        is_news = asks_anew or rank > (told.rank if told else NOTICE)
        if rank >= ALERT and is_news and not is_in_hand:
            case.untold_at = case.untold_at or self._timer.time()
            case.untold_rank = max(case.untold_rank, rank)

    def _mark_summaries(self, asset: Asset, changed: Case) -> None:
        """An agent with findings also raises an alarm for SCADA while one stands. That is no second fault."""
        for other in list(asset.cases.values()):
            alarm, finding = (changed, other) if changed.is_alarm else (other, changed)
            if not alarm.is_alarm or alarm.is_summary or finding.is_alarm or finding.highest_rank < ALERT:
                continue
            if finding.start <= alarm.end and alarm.start <= finding.end:
                alarm.is_summary = True
                self.save(asset, alarm)

    def _reopen(self, asset: Asset, listed: Finding) -> None:
        """The state lists it as open. If it was closed, that was a wrong guess, or a replay has brought its id back."""
        case = self.get(asset, listed.finding_id)
        if case is None or case.closing is None:
            return
        if case.ending == UNHEARD:
            case.closing, case.is_retired = None, False
            self.save(asset, case)
        elif self._timer.time() - case.closing.heard_at > REPLAY_SECONDS:
            asset.cases.pop(case.id, None)
            self._store.delete(case)

    def _close_unlisted(self, asset: Asset, time: Time) -> None:
        listed = {report.alarm_id for report in asset.reports.values()}
        for report in asset.reports.values():
            listed |= {message.finding_id for message in report.findings or ()}
        long_ago = self._timer.time() - STATE_LAG_SECONDS
        for case in list(asset.cases.values()):
            if case.is_open and case.id not in listed:
                state_is_newer = seconds(time) > seconds(case.latest.time) or case.steps[-1].heard_at < long_ago
                if state_is_newer:
                    self._close_unheard(asset, case, time)

    def _close_unheard(self, asset: Asset, case: Case, time: Time) -> None:
        """The real closing, if it comes after all, takes this one's place."""
        case.closing = case.closing or Step(Finding(case.id, "closed", time, reason=UNHEARD), self._timer.time())
        self.save(asset, case)
