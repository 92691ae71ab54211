"""Decides when somebody must be told. What it decides is stored together with the notification, or not at all."""

from datetime import datetime, timedelta

from foreshock_console.messages import DANGER, seconds
from foreshock_console.notify import texts
from foreshock_console.notify.outbox import Outbox
from foreshock_console.outages import OutageLog
from foreshock_console.records import Case, Told
from foreshock_console.site import Asset, Site
from foreshock_console.views.weekly import week_until

REPEAT_SECONDS = 3600.0
EXPLANATION_SECONDS = 1.0  # for which an alarm that only the state has named waits for its event
FINDING_SECONDS = 3.0  # for which an alarm waits for the finding behind it, if its agent has findings
WEEKLY_HOUR = 7  # on Mondays, in the console's time zone
_WEEKLY = "weekly report"


class Notifier:
    def __init__(self, site: Site, outbox: Outbox) -> None:
        self._site, self._outbox = site, outbox
        self._outages = OutageLog(site)
        if site.store.moment(_WEEKLY) is None:
            site.store.put_moment(_WEEKLY, site.timer.time())
        self._reported_at = site.store.moment(_WEEKLY) or site.timer.time()

    def tick(self) -> None:
        site = self._site
        with site.lock:
            now = site.timer.time()
            troubled = [asset for asset in site.assets.values() if asset.cases]
            for asset in troubled:
                for case in list(asset.cases.values()):
                    self._tell_if_due(asset, case, now)
            site.cases.retire_old(troubled)
            for outage in self._outages.update():
                self._outbox.add(texts.of_outage(outage, now))
            self._report_if_due(now)
            site.store.commit()

    def _tell_if_due(self, asset: Asset, case: Case, now: float) -> None:
        occasion: texts.Occasion
        awaits_finding = case.is_alarm and asset.state.findings is not None
        patience = FINDING_SECONDS if awaits_finding else EXPLANATION_SECONDS
        if case.untold_at is not None and abs(now - case.untold_at) >= patience:
            occasion = "escalated" if case.told else "opened"
        elif _is_due_again(case, now) and self._site.is_up_to_date:
            occasion = "repeated"
        else:
            return
        if not case.is_summary:
            self._outbox.add(texts.of_case(asset, case, occasion, now))
            case.told = Told(max(case.latest.rank, case.untold_rank), seconds(case.latest.time), now)
        case.untold_at, case.untold_rank = None, 0
        self._site.cases.save(asset, case)

    def _report_if_due(self, now: float) -> None:
        due_at = last_monday_morning(now)
        if self._reported_at < due_at:
            self._reported_at = now
            self._site.store.put_moment(_WEEKLY, now)
            self._outbox.add(texts.of_week(week_until(self._site, due_at), now))


def last_monday_morning(now: float) -> float:
    local = datetime.fromtimestamp(now)
    monday = local.replace(hour=WEEKLY_HOUR, minute=0, second=0, microsecond=0) - timedelta(days=local.weekday())
    return (monday if monday <= local else monday - timedelta(weeks=1)).timestamp()


def _is_due_again(case: Case, now: float) -> bool:
    is_unanswered_danger = case.is_standing and case.latest.rank == DANGER and case.acknowledged_by is None
    return is_unanswered_danger and case.told is not None and now - case.told.sent_at >= REPEAT_SECONDS
