"""Who may see the console, and whose requests may send a command."""

import hmac
import ipaddress
from pathlib import Path
from urllib.parse import urlsplit

from flask import Request, Response

from foreshock_agent.basics.errors import InputError

# A browser lets a page set this only on requests to its own site, as the console grants no other site a preflight.
OWN_PAGE_HEADER = "X-Foreshock-Console"

_PROXY_HEADERS = ("forwarded", "x-forwarded-", "x-real-ip", "x-original-", "via", "cf-connecting-ip")

SECURITY_HEADERS = {
    # plotly.js writes its styles inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_password(file: Path) -> str:
    try:
        password = file.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"--web-password-file {file}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"--web-password-file {file}: not UTF-8 text. Save the file as UTF-8.") from None
    if not password or not password.isprintable():
        raise InputError(f"--web-password-file {file}: it must hold the password, on one line, as UTF-8 text.")
    return password


def refusal(request: Request, password: str | None) -> Response | None:
    if password is None:
        if _is_proxied(request):
            return _plain("The console answers through a proxy only if it has a password: --web-password-file.", 403)
        # Another site could point a name of its own at 127.0.0.1, and the browser would take the console for it.
        if not is_loopback(urlsplit(f"//{request.host}").hostname or ""):
            return _plain("Without a password, the console answers only as 127.0.0.1 or localhost.", 403)
    else:
        given = request.authorization and request.authorization.password
        if not hmac.compare_digest((given or "").encode(), password.encode()):
            response = _plain("Give your own name, and the console's password.", 401)
            response.headers["WWW-Authenticate"] = 'Basic realm="Foreshock console", charset="UTF-8"'
            return response
    if request.method not in ("GET", "HEAD") and not _is_from_own_page(request):
        return _plain("Commands are taken only from the console's own page.", 403)
    return None


def _is_proxied(request: Request) -> bool:
    """A proxy on this computer looks like a local user, but most say what they are, and the rest leave other signs."""
    headers = {name.lower(): value for name, value in request.headers}
    if any(name.startswith(_PROXY_HEADERS) for name in headers):
        return True
    if request.environ.get("SERVER_PROTOCOL") == "HTTP/1.0":  # nginx, unless told otherwise
        return True
    is_browser = "sec-fetch-site" in headers or "upgrade-insecure-requests" in headers
    if is_browser and headers.get("connection", "").lower() == "close":  # a browser itself asks to keep alive
        return True
    is_from_own_page = headers.get("sec-fetch-site") == "same-origin"
    return is_from_own_page and request.referrer is not None and urlsplit(request.referrer).netloc != request.host


def _is_from_own_page(request: Request) -> bool:
    if OWN_PAGE_HEADER not in request.headers:
        return False
    if site := request.headers.get("Sec-Fetch-Site"):  # unlike Origin, it still fits behind a proxy
        return site == "same-origin"
    return request.origin is None or request.origin.partition("://")[2] == request.host


def _plain(text: str, status: int) -> Response:
    return Response(text, status, mimetype="text/plain")
