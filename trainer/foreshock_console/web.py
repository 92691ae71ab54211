"""The console's addresses: two pages, their scripts, and the JSON that they poll."""

import uuid
from collections.abc import Callable

import msgspec
from flask import Flask, Response, abort, request, send_file

from foreshock_console.access import SECURITY_HEADERS, refusal
from foreshock_console.asset_page import asset_page, why_no_commands
from foreshock_console.messages import Command
from foreshock_console.overview import notices, overview
from foreshock_console.plotly_js import plotly_js
from foreshock_console.site import Asset, Site

MAX_REQUEST_BYTES = 2**14
USUAL_ROWS = 1000


def make_app(site: Site, send: Callable[[str, Command], None], password: str | None) -> Flask:
    app, library = Flask(__name__), plotly_js()
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    app.before_request(lambda: refusal(request, password))

    @app.after_request
    def secure(response: Response) -> Response:
        response.headers.update(SECURITY_HEADERS)
        return response

    @app.get("/")
    def first_screen() -> Response:
        return app.send_static_file("overview.html")

    @app.get("/asset")
    def asset_screen() -> Response:
        return app.send_static_file("asset.html")

    @app.get("/plotly.js")
    def chart_library() -> Response:
        return send_file(library)

    @app.get("/api/overview")
    def all_assets() -> Response:
        with site.lock:
            return _json(overview(site, request.args.get("search", ""), request.args.get("limit", USUAL_ROWS, int)))

    @app.get("/api/asset")
    def one_asset() -> Response:
        chosen = [name for name in request.args.getlist("sensor") if name] if "sensor" in request.args else None
        with site.lock:
            page = asset_page(site, _named_asset(site), request.args.get("span", type=float), chosen)
        return _json(page | {"user": request.authorization and request.authorization.username})

    @app.post("/api/command")
    def command() -> Response:
        try:
            fields = msgspec.json.decode(request.get_data(), type=dict)
            asked = msgspec.convert(fields | {"id": uuid.uuid4().hex}, Command)
        except (ValueError, RecursionError) as error:
            return _json({"error": f"That is not a command: {error}."}, 400)
        with site.lock:
            asset = _named_asset(site)
            if reason := why_no_commands(site, asset):
                return _json({"error": reason}, 409)
            site.note_command(asset.name, asked)
            send(asset.name, asked)
        return _json({"id": asked.id})

    @app.post("/api/forget")
    def forget() -> Response:
        with site.lock:
            asset = _named_asset(site)
            if asset.heard:
                return _json({"error": "An agent still reports this machine."}, 409)
            site.forget(asset.name)
        return _json({})

    return app


def _named_asset(site: Site) -> Asset:
    asset = site.assets.get(request.args.get("name", ""))
    return asset or abort(_json({"error": "No agent reports a machine of this name.", "notices": notices(site)}, 404))


def _json(body: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(body), status, {"Cache-Control": "no-store"}, mimetype="application/json")
