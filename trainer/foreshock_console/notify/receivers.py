"""The receivers in an Apprise configuration. Their URLs hold secrets, so no text from one leaves this module."""

import hashlib
import json
import logging
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import apprise
import yaml
from apprise.plugins.custom_json import NotifyJSON

from foreshock_agent.basics.errors import InputError
from foreshock_console.records import Notification

MAX_BYTES = 2**20
# Each of these tags lets these kinds through. Any other tag is an area.
KINDS_BY_TAG = {"alert": ("alert", "danger"), "danger": ("danger",), "watch": ("watch",), "weekly": ("weekly",)}

_TYPES = {"danger": "failure", "alert": "warning", "watch": "failure"}
_URL_LINE = re.compile(r"(?![#;]|include\s).*://")
_REMEDY = "Give one URL on each line, with any tags before it: danger=mailto://..."

# Apprise quotes bad lines and servers' answers in its log, and urllib3 whole URLs.
for _name in ("apprise", "urllib3"):
    logging.getLogger(_name).setLevel(logging.WARNING)
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())


def area_tag(area: str) -> str:
    """'Hall 2' has the tag hall-2."""
    return "-".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", area).casefold()))


class Receiver:
    def __init__(self, number: int, service: Any) -> None:
        tags = sorted(str(tag) for tag in service.tags)
        self.name = f"{service.service_name} (URL {number})"
        self.kind_tags = [tag for tag in tags if tag in KINDS_BY_TAG]
        self.areas = [area_tag(tag) for tag in tags if tag not in KINDS_BY_TAG]
        # Sorted, since some services list their recipients in an order that changes from run to run.
        words = sorted(re.split(r"\W+", service.url()))
        self.id = hashlib.sha256(repr((words, tags)).encode()).hexdigest()[:12]
        self._service, self._apprise = service, apprise.Apprise()
        self._apprise.add(service)

    def wants(self, notification: Notification) -> bool:
        if notification.kind == "test":
            return True
        if self.kind_tags and not any(notification.kind in KINDS_BY_TAG[tag] for tag in self.kind_tags):
            return False
        if not self.areas or notification.areas is None:
            return True
        return any(area_tag(area) in self.areas for area in notification.areas)

    def send(self, kind: str, title: str, body: str, items: Sequence[Mapping[str, object]]) -> str | None:
        """Says why it failed, if it did. A JSON webhook also gets the `items`."""
        if isinstance(self._service, NotifyJSON):
            extras: dict[str, Any] = self._service.payload_extras
            extras["foreshock"] = items
        complaints: list[str] = []
        is_sent = self._apprise.notify(
            body,
            title,
            notify_type=_TYPES.get(kind, "info"),
            body_format="text",  # so that a name stays text where the service takes HTML
            log_callback=lambda entry, _: complaints.append(entry.message),
        )
        if is_sent:
            return None
        if status := re.search(r"error=(\d{3})\b", " ".join(complaints)):
            return f"it answered with HTTP status {status[1]}"
        return "it cannot be reached, or it refused the login or the message"


def read_receivers(file: Path) -> list[Receiver]:
    """Apprise skips what it cannot read. Here that is an error, since somebody would silently not be called."""
    text = _read_text(file)
    is_yaml = file.suffix.lower() in (".yml", ".yaml") or bool(re.search(r"(?m)^urls\s*:", text))
    if is_yaml:
        _check_syntax(file, text)
    else:
        _check_lines(file, text)
    with _complaints() as complaints:
        services, included = apprise.ConfigBase.config_parse(text, config_format="yaml" if is_yaml else "text")
    if complaints:
        place = re.search(r"(line |entry #)\d+", " ".join(complaints))
        where = f", {place[0]}" if place else ""
        remedy = "Check it against Apprise's YAML format." if is_yaml else _REMEDY
        raise InputError(f"--notify {file}{where}: Apprise cannot read this. {remedy}")
    if included:
        raise InputError(f"--notify {file}: `include` is not followed. Put those URLs in this file.")
    if not services:
        raise InputError(f"--notify {file}: it holds no URL. {_REMEDY}")
    receivers = [Receiver(number, service) for number, service in enumerate(services, 1)]
    return list({receiver.id: receiver for receiver in receivers}.values())


def _check_syntax(file: Path, text: str) -> None:
    """YAML's own message quotes the line, so only its place is given."""
    try:
        yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"--notify {file}{where}: not valid YAML. Indent with spaces, and remove any ```.") from None


def _check_lines(file: Path, text: str) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        if _URL_LINE.match(line.strip()) and not apprise.ConfigBase.config_parse(line, config_format="text")[0]:
            raise InputError(
                f"--notify {file}, line {number}: Apprise cannot use this URL or its tags. Check the URL against "
                "Apprise's page for that service. A tag may hold only the letters a to z, digits, - and _."
            )


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise InputError(f"--notify {file}: larger than the limit of 1 MB.")
        text = raw.decode(json.detect_encoding(raw))
    except OSError as error:
        raise InputError(f"--notify {file}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"--notify {file}: not UTF-8 text. Save the file as UTF-8.") from None
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")


@contextmanager
def _complaints() -> Iterator[list[str]]:
    heard: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            heard.append(record.getMessage())

    listener, logger = Listener(logging.WARNING), logging.getLogger("apprise")
    logger.addHandler(listener)
    try:
        yield heard
    finally:
        logger.removeHandler(listener)
