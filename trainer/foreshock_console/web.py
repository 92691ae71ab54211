"""The console's addresses: its pages, their scripts, and the JSON that they poll."""

import math
import uuid
from pathlib import PurePosixPath

import msgspec
from flask import Flask, Response, abort, render_template, request, send_file

from foreshock_console.access import SECURITY_HEADERS, refusal
from foreshock_console.answering import RefusedError, Send, answer
from foreshock_console.messages import Command
from foreshock_console.notify import texts
from foreshock_console.notify.outbox import Outbox
from foreshock_console.notify.page import notifications_page
from foreshock_console.plotly_js import plotly_js
from foreshock_console.records import Action
from foreshock_console.sentences import ending, sentence
from foreshock_console.site import Asset, Site
from foreshock_console.views.asset_page import asset_page
from foreshock_console.views.export import findings_csv
from foreshock_console.views.filters import Filter
from foreshock_console.views.finding_page import finding_page
from foreshock_console.views.log import action_entry
from foreshock_console.views.notices import notices
from foreshock_console.views.overview import overview
from foreshock_console.views.weekly import WEEK_SECONDS, week_until
from foreshock_console.views.work_list import severity
from foreshock_console.wording import duration

MAX_REQUEST_BYTES = 2**14
USUAL_ROWS = 1000
# Windows takes these from its registry, which often calls a script plain text, and a browser then refuses to run it.
_MEDIA_TYPES = {".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml"}


def make_app(site: Site, send: Send, password: str | None, outbox: Outbox | None = None) -> Flask:
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    app.before_request(lambda: refusal(request, password))
    app.after_request(_with_headers)
    _add_pages(app, site)
    _add_readers(app, site)
    _add_answers(app, site, send)
    _add_notifications(app, site, outbox or Outbox(site, (), ""))
    return app


def _add_pages(app: Flask, site: Site) -> None:
    library = plotly_js()

    @app.get("/")
    @app.get("/<any(asset, finding, notifications):page>")
    def screen(page: str = "overview") -> str:
        return render_template(f"{page}.html", page=page)

    @app.get("/report")
    def weekly_report() -> str:
        now = site.timer.time()
        until = request.args.get("until", now, float)
        end = min(until, now) if math.isfinite(until) and until > WEEK_SECONDS else now
        with site.lock:
            week = week_until(site, end)
        words = {"sentence": sentence, "ending": ending, "severity": severity, "duration": duration}
        return render_template("report.html", page="report", week=week, is_latest=end == now, **words)

    @app.get("/findings.csv")
    def export() -> Response:
        with site.lock:
            table = findings_csv(site, Filter.from_query(request.args))
        return Response(
            table, headers={"Content-Disposition": "attachment; filename=findings.csv"}, mimetype="text/csv"
        )

    @app.get("/plotly.js")
    def chart_library() -> Response:
        return send_file(library)


def _add_readers(app: Flask, site: Site) -> None:
    @app.get("/api/overview")
    def all_assets() -> Response:
        limit = max(request.args.get("limit", USUAL_ROWS, int), 0)
        with site.lock:
            return _page(overview(site, Filter.from_query(request.args), limit))

    @app.get("/api/asset")
    def one_asset() -> Response:
        chosen = [name for name in request.args.getlist("sensor") if name] if "sensor" in request.args else None
        with site.lock:
            return _page(asset_page(site, _named_asset(site), request.args.get("span", type=float), chosen))

    @app.get("/api/finding")
    def one_finding() -> Response:
        with site.lock:
            asset = _named_asset(site)
            case = site.cases.get(asset, request.args.get("id"))
            if case is None:
                return _json({"error": "The console knows no such finding.", "notices": notices(site)}, 404)
            return _page(finding_page(site, asset, case, request.args.get("span", type=float)))


def _add_answers(app: Flask, site: Site, send: Send) -> None:
    @app.post("/api/command")
    def command() -> Response:
        try:
            fields = msgspec.json.decode(request.get_data(), type=dict)
            asked = msgspec.convert(fields | {"id": uuid.uuid4().hex}, Command)
        except (ValueError, RecursionError) as error:
            return _json({"error": f"That is not a command: {error}."}, 400)
        with site.lock:
            try:
                answer(site, _named_asset(site), asked, send)
            except RefusedError as error:
                return _json({"error": str(error)}, 409)
            finally:
                site.store.commit()
        return _json({"id": asked.id})

    @app.get("/api/command")
    def outcome() -> Response:
        with site.lock:
            action = site.store.get(request.args.get("name", ""), Action, request.args.get("id", ""))
        if action is None:
            return _json({"outcome": "failed", "remark": "The console has no record of that answer."}, 404)
        return _json(action_entry(action, site.timer.time()))

    @app.post("/api/forget")
    def forget() -> Response:
        with site.lock:
            asset = _named_asset(site)
            if asset.heard:
                return _json({"error": "An agent still reports this machine."}, 409)
            site.forget(asset.name)
        return _json({})


def _add_notifications(app: Flask, site: Site, outbox: Outbox) -> None:
    @app.get("/api/notifications")
    def receivers() -> Response:
        with site.lock:
            return _page(notifications_page(site, outbox))

    @app.post("/api/notifications/test")
    def send_test() -> Response:
        if not outbox.lines:
            return _json({"error": "There is nobody to notify. Start the console with --notify FILE."}, 409)
        with site.lock:
            outbox.add(texts.of_test(_user(), site.timer.time()))
            outbox.retry_now()
        return _json({})


def _with_headers(response: Response) -> Response:
    response.headers.update(SECURITY_HEADERS)
    media_type = _MEDIA_TYPES.get(PurePosixPath(request.path).suffix)
    if media_type and response.status_code < 400:
        response.content_type = media_type
    return response


def _named_asset(site: Site) -> Asset:
    asset = site.assets.get(request.args.get("name", ""))
    return asset or abort(_json({"error": "No agent reports a machine of this name.", "notices": notices(site)}, 404))


def _user() -> str | None:
    return request.authorization.username if request.authorization else None


def _page(body: dict[str, object]) -> Response:
    return _json(body | {"user": _user()})


def _json(body: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(body), status, {"Cache-Control": "no-store"}, mimetype="application/json")
