"""Signing a bundle, or a rollback, and seeing it through until the agent runs it or refuses."""

import secrets
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle import load_bundle
from foreshock_agent.bundle.folder import MODEL_FILE, SPEC_FILE, model_file_in
from foreshock_agent.site.choice import written_at
from foreshock_agent.site.protocol import (
    Enquiry,
    Message,
    Offer,
    Order,
    Piece,
    Progress,
    check_bundle_size,
    describe_file,
)
from foreshock_trainer.data.progress import log
from foreshock_trainer.workflows.site.link import Link, NoAnswerError, Request

ENQUIRY_SECONDS = 0.1  # between enquiries, while the agent tries the bundle
TRIAL_SECONDS = 600.0  # an agent's first bundle may have to wait for its kernels to compile
MOST_OFFERS = 5  # an order is signed again after the agent has restarted, or if another came first

Signer = Callable[[bytes], bytes]


def deploy(link: Link, asset: str, folder: Path, sign: Signer) -> Progress:
    """Returns once the agent runs it. Raises InputError with the reason if it does not."""
    paths = {SPEC_FILE: folder / SPEC_FILE, MODEL_FILE: model_file_in(folder)}
    try:
        check_bundle_size(sum(path.stat().st_size for path in paths.values() if path.is_file()))
        bundle = load_bundle(folder)
        if bundle.rul_model is None:
            del paths[MODEL_FILE]
        files = {name: path.read_bytes() for name, path in paths.items()}
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}.") from None
    return send_order(link, asset, files, sign, trained=written_at(bundle))


def roll_back(link: Link, asset: str, sign: Signer) -> Progress:
    return send_order(link, asset, {}, sign)


def send_order(
    link: Link, asset: str, files: Mapping[str, bytes], sign: Signer, trained: str | None = None
) -> Progress:
    """With no files, it is a rollback. The order keeps its id throughout, so it is never carried out twice."""
    link.survey.check_takes_bundles(asset)
    unsigned = Order(
        id=secrets.token_hex(8),
        asset=asset,
        sequence=0,
        ticket="",
        action="deploy" if files else "rollback",
        files=tuple(describe_file(name, content) for name, content in files.items()),
        trained=trained,
    )
    progress = _enquire(link, unsigned)
    try:
        progress = _see_through(link, unsigned, b"".join(files.values()), sign, progress)
    except NoAnswerError as error:
        raise NoAnswerError(f"{error} It runs the old bundle or the new one, whole: its `state` says which.") from None
    if progress.stage != "done":
        what = "bundle" if files else "rollback"
        raise InputError(f"The agent of {asset!r} refused the {what}, and runs on as it was. {progress.text}")
    return progress


def _see_through(link: Link, unsigned: Order, content: bytes, sign: Signer, progress: Progress) -> Progress:
    """Each answer of the agent says what it needs next."""
    offers, trial_began = 0, None
    while progress.stage not in ("done", "refused"):
        if progress.stage == "unknown":
            offers, trial_began = offers + 1, None
            order = msgspec.structs.replace(unsigned, sequence=progress.sequence + 1, ticket=progress.ticket)
            progress = _ask(link, order, partial(_offer, msgspec.json.encode(order), sign))
        elif progress.stage == "receiving":
            progress = _ask(link, unsigned, partial(_piece, unsigned, content, progress.received))
        elif progress.stage == "stale" and offers >= MOST_OFFERS:
            break
        else:
            if progress.stage == "trying" and trial_began is None:
                trial_began = time.monotonic()
                log.info("The agent of %r is trying the bundle ...", unsigned.asset)
            if trial_began and time.monotonic() - trial_began > TRIAL_SECONDS:
                raise NoAnswerError(f"The agent of {unsigned.asset!r} has not finished trying the bundle.")
            time.sleep(ENQUIRY_SECONDS)
            progress = _enquire(link, unsigned)
    return progress


def _enquire(link: Link, order: Order) -> Progress:
    return _ask(link, order, lambda _: (Enquiry(order.id), b""))


def _offer(order: bytes, sign: Signer, _most_bytes: int) -> tuple[Message, bytes]:
    return Offer(sign(order)), order


def _piece(order: Order, content: bytes, offset: int, most_bytes: int) -> tuple[Message, bytes]:
    return Piece(order.id, offset), content[offset : offset + most_bytes]


def _ask(link: Link, order: Order, request: Request) -> Progress:
    reply, _ = link.ask_to_deploy(order.asset, request)
    if not isinstance(reply, Progress):
        raise InputError(f"The agent of {order.asset!r} did not answer with the progress of a deployment.")
    return reply
