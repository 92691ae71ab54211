"""The notifications' page: who gets what, and whether it arrives."""

from foreshock_console.notify.outbox import Line, Outbox
from foreshock_console.notify.receivers import area_tag
from foreshock_console.site import Site
from foreshock_console.views.notices import Json, notices

_TAG_WORDS = {
    "alert": "alerts and dangers",
    "danger": "dangers",
    "watch": "losses of watch",
    "weekly": "weekly reports",
}


def notifications_page(site: Site, outbox: Outbox) -> Json:
    known_areas = {area_tag(asset.state.area) for asset in site.assets.values() if asset.state.area}
    receivers = [_receiver_row(line, known_areas) for line in outbox.lines]
    return {"notices": notices(site), "address": outbox.address, "receivers": receivers}


def _receiver_row(line: Line, known_areas: set[str]) -> Json:
    receiver = line.receiver
    return {
        "name": receiver.name,
        "gets": ", ".join(_TAG_WORDS[tag] for tag in receiver.kind_tags) or "everything",
        "areas": receiver.areas,
        "unknown_areas": [area for area in receiver.areas if area not in known_areas],
        "waiting": len(line.waiting),
        "delivered_at": line.delivered_at,
        "failure": line.failure,
    }
