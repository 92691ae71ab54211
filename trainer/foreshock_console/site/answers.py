"""Who did what about each case: commands and their replies, and the notes that stay in the console."""

from foreshock_console.messages import ALERT, Command, Deployment, Reply, seconds
from foreshock_console.records import Action, Case
from foreshock_console.site.agents import Timer
from foreshock_console.site.assets import Asset
from foreshock_console.site.cases import CaseBook
from foreshock_console.store import Store

REPLY_PATIENCE_SECONDS = 10.0
REPEAT_SECONDS = 600.0  # the same answer within this time is taken for a second person's, to the same question
EFFECT_SECONDS = 5.0  # an agent publishes what a command did just before its reply

_CLOSING_REASONS = {"accept": "accepted", "repaired": "repaired", "shelve": "shelved"}
_NOTES = ("note", "work_order")


class AnswerLog:
    def __init__(self, store: Store, cases: CaseBook, timer: Timer) -> None:
        self._store, self._cases, self._timer = store, cases, timer

    def take_command(self, asset: Asset, command: Command) -> None:
        """One that names no case may wait at the broker for days, so only its effect can tell what it concerned."""
        if self._store.get(asset.name, Action, command.id) is None:
            named = command.finding_id or command.alarm_id
            action = Action(asset.name, command, self._timer.time(), asset.now, [named] if named else [])
            self._store.put(action, action.heard_at)

    def take_reply(self, asset: Asset, reply: Reply) -> None:
        if reply.command:
            self.take_command(asset, reply.command)
        action = self._store.get(asset.name, Action, reply.id)
        if action is None or action.reply:  # the first stands: a later one answers a repeat, or a reused id
            return
        action.reply = Reply(reply.id, reply.ok, reply.error)
        if reply.ok:
            self._note_effects(asset, action)
        self._store.put(action, self._timer.time())

    def record(self, asset: Asset, command: Command) -> None:
        """What needs no agent."""
        self.take_command(asset, command)
        self.take_reply(asset, Reply(command.id, True))

    def take_deployment(self, asset: Asset, deployment: Deployment) -> None:
        note = f"Model {deployment.model}" + (f", in place of {deployment.replaced}." if deployment.replaced else ".")
        command = Command(f"deployment {deployment.id}", deployment.action, deployment.by, note)
        if self._store.get(asset.name, Action, command.id) is None:
            done_at, time = seconds(deployment.time), asset.now
            if time is not None and asset.state.clock == "utc":
                time = min(time, done_at)
            self._store.put(Action(asset.name, command, done_at, time, reply=Reply(command.id, True)), done_at)

    def same_as(self, asset: Asset, command: Command) -> Action | None:
        """The answer that this one would only repeat."""
        now, named = self._timer.time(), command.finding_id or command.alarm_id
        case = self._cases.get(asset, named)
        steps = case.steps if case else []
        asked_anew_at = max((step.heard_at for step in steps if step.message.state == "escalated"), default=0.0)
        for action in reversed(self._store.records(asset.name, Action)):
            earlier = action.command
            is_waiting = action.reply is None and now - action.heard_at < REPLY_PATIENCE_SECONDS
            if not (action.is_done or is_waiting) or (named and named not in action.concerned):
                continue
            if _subject(earlier) == _subject(command):
                is_fresh = action.heard_at > max(now - REPEAT_SECONDS, asked_anew_at)
                still_holds = is_fresh or command.action == "label"
                return action if still_holds and _meaning(earlier) == _meaning(command) else None
        return None

    def _note_effects(self, asset: Asset, action: Action) -> None:
        command, state = action.command, asset.state
        named = self._cases.get(asset, command.finding_id or command.alarm_id)
        concerned = [named] if named and not named.is_summary else self._changed_by(asset, action)
        action.cases = [case.id for case in concerned] or action.cases
        if command.action == "shelve":
            until = next((case.latest.shelved_until for case in concerned if case.is_shelved), state.shelved_until)
            action.shelved_until = None if until is None else seconds(until)
        if command.action == "repaired":
            asset.repaired_while_running = state.health == "stopped" and asset.stopped_since == state.time
        for case in concerned:
            if command.action == "label":
                case.useful = command.useful
            if command.action == "work_order":
                case.work_order = command.note
            if command.action in ("acknowledge", "label", "accept", "repaired") and case.acknowledged_by is None:
                case.acknowledged_by = command.by or ""
            self._cases.save(asset, case)

    def _changed_by(self, asset: Asset, action: Action) -> list[Case]:
        """The cases that have just shown this command's effect, and that no other such command accounts for."""
        command, just_now = action.command, self._timer.time() - EFFECT_SECONDS
        if command.action == "label":
            return self._summed_up_by(asset, self._cases.get(asset, command.alarm_id))
        explained: set[str] = set()
        for other in self._store.records(asset.name, Action, just_now):
            if other.is_done and other.command.action == command.action:
                explained.update(other.cases)
        changed = self._store.records(asset.name, Case, just_now)
        candidates = [case for case in changed if not case.is_summary and case.id not in explained]
        affected = [case for case in candidates if _shows_effect(case, command, just_now)]
        if not affected and command.action in _CLOSING_REASONS and action.heard_at >= just_now:
            return [case for case in asset.open_cases if case.is_standing]  # the reply has overtaken the effect
        return affected

    def _summed_up_by(self, asset: Asset, alarm: Case | None) -> list[Case]:
        if alarm is None:
            return []
        findings = [case for case in self._store.records(asset.name, Case) if not case.is_alarm]
        overlapping = [case for case in findings if case.start <= alarm.end and alarm.start <= case.end]
        return [case for case in overlapping if case.highest_rank >= ALERT]


def _shows_effect(case: Case, command: Command, since: float) -> bool:
    step = case.closing or case.steps[-1]
    if step.heard_at < since:
        return False
    if case.closing:
        return case.ending == _CLOSING_REASONS.get(command.action)
    effects = {
        "shelve": case.is_shelved,
        "unshelve": step.message.state == "escalated",
        "acknowledge": step.message.acknowledged_by is not None,
    }
    return effects.get(command.action, False)


def _subject(command: Command) -> str:
    """Answers on one subject replace each other. A label or a note leaves a shelve as it is."""
    return command.action if command.action in (*_NOTES, "label", "acknowledge") else "scoring"


def _meaning(command: Command) -> object:
    return command.action, command.useful, command.duration, command.sensor
