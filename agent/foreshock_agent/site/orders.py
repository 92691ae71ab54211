"""The agent's side of `foreshock deploy`, up to the point where an order is signed, fresh, and here in full.

    Enquiry -> unknown -> Offer -> receiving -> Piece, ... -> trying -> done or refused

The site's thread does all of this. The main loop takes the jobs that are `trying`, and ends them.
"""

import logging
import secrets
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from foreshock_agent.basics.errors import InputError
from foreshock_agent.bundle.folder import MODEL_FILE, SPEC_FILE
from foreshock_agent.site.ledger import Ledger
from foreshock_agent.site.protocol import Enquiry, Offer, Order, Piece, Progress, check_bundle_size, describe_file

log = logging.getLogger(__name__)

TICKET_SECONDS = 600.0  # an order is signed and sent within seconds of the enquiry
ABANDONED_SECONDS = 600.0  # with no further piece. The workstation gives up long before
REMEMBERED_JOBS = 100  # a workstation asks for the outcome within a second
MAX_TEXT_LENGTH = 500  # a reason must fit a small packet


@dataclass
class Job:
    order: Order
    by: str
    progress: Progress
    content: bytearray = field(default_factory=bytearray)
    heard_at: float = field(default_factory=time.monotonic)

    def files(self) -> dict[str, bytes]:
        files, start = {}, 0
        for file in self.order.files:
            files[file.name] = bytes(self.content[start : start + file.size])
            if describe_file(file.name, files[file.name]) != file:
                raise InputError(f"{file.name} is damaged: it is not what was signed. Deploy it again.")
            start += file.size
        return files

    def finish(self, model: str | None, remark: str) -> None:
        self.content = bytearray()
        self.progress = Progress("done", model=model, text=remark[:MAX_TEXT_LENGTH])

    def refuse(self, reason: str) -> None:
        self.content = bytearray()
        self.progress = _refused(self.order.asset, reason)


class OrderDesk:
    def __init__(self, key_files: Sequence[str]) -> None:
        self.complete: deque[Job] = deque()  # for the main loop to take
        self._key_files = [Path(file) for file in key_files]
        self._jobs: dict[str, Job] = {}  # by the order's id, the oldest first
        self._sequences: dict[str, int] = {}  # by asset. An order that was refused has used up its number too
        self._ticket, self._ticket_expires = "", 0.0

    def answer(self, asset: str, ledger: Ledger, request: Enquiry | Offer | Piece, body: bytes) -> Progress:
        if isinstance(request, Offer):
            try:
                return self._consider(asset, ledger, request.signature, body)
            except InputError as error:
                return _refused(asset, str(error))
        job = self._jobs.get(request.id)
        if job is None or job.order.asset != asset:
            return self._without_job(asset, ledger, request.id)
        if isinstance(request, Piece) and job.progress.stage == "receiving" and request.offset == len(job.content):
            self._receive(job, body)
        return job.progress

    def drop_abandoned(self) -> None:
        for job in self._jobs.values():
            if job.progress.stage == "receiving" and time.monotonic() - job.heard_at > ABANDONED_SECONDS:
                job.refuse("The rest of the bundle never came. Deploy it again.")

    def _without_job(self, asset: str, ledger: Ledger, order_id: str) -> Progress:
        for deployment in ledger.log:
            if deployment.id == order_id:  # it was carried out just before a restart
                return Progress("done", model=deployment.model)
        return Progress("unknown", sequence=self._last_sequence(asset, ledger), ticket=self._fresh_ticket())

    def _consider(self, asset: str, ledger: Ledger, signature: bytes, signed: bytes) -> Progress:
        """Nothing in an order is read before its signature is known to be good."""
        by = self._signer_of(signed, signature)
        try:
            order = msgspec.json.decode(signed, type=Order)
        except msgspec.DecodeError as error:
            raise InputError(f"The order is not understood: {error}. Use the same release at both ends.") from None
        if order.asset != asset:
            raise InputError(f"It was signed for another asset, {order.asset[:80]!r}.")
        if reason := self._why_stale(order, ledger):
            log.warning("Asset %r: refused a deployment: %s", asset, reason)
            return Progress("stale", text=reason)
        self._sequences[asset] = order.sequence
        _check_files(order)
        self._make_way(asset)
        job = self._jobs[order.id] = Job(order, by, Progress("receiving"))
        self._receive(job, b"")
        return job.progress

    def _signer_of(self, signed: bytes, signature: bytes) -> str:
        """The files are read each time, so a key is withdrawn as soon as it is deleted."""
        from foreshock_agent.site.keys import read_public_keys, signer_of

        if not signature:
            raise InputError("It is not signed. Send it with `foreshock deploy --key`.")
        unreadable = ""
        for file in self._key_files:
            try:
                if by := signer_of(signed, signature, read_public_keys(file)):
                    return by
            except InputError as error:
                unreadable = f" Also, {error}"
        raise InputError(f"Its signature is not from any of the agent's `deploy_keys`. Check --key.{unreadable}")

    def _why_stale(self, order: Order, ledger: Ledger) -> str:
        due = self._last_sequence(order.asset, ledger) + 1
        if order.sequence != due:
            return f"Its sequence number is {order.sequence}, and {due} is due. An order cannot be sent again."
        if order.id in self._jobs or any(order.id == deployment.id for deployment in ledger.log):
            return "Its id has been used. An order cannot be sent again."
        if order.ticket != self._fresh_ticket():
            return "It was signed too long ago, or before the agent's last start."
        return ""

    def _last_sequence(self, asset: str, ledger: Ledger) -> int:
        return max(ledger.sequence, self._sequences.get(asset, 0))

    def _fresh_ticket(self) -> str:
        if time.monotonic() >= self._ticket_expires:
            self._ticket, self._ticket_expires = secrets.token_hex(16), time.monotonic() + TICKET_SECONDS
        return self._ticket

    def _make_way(self, asset: str) -> None:
        for job in self._jobs.values():
            if job.order.asset == asset and job.progress.stage == "receiving":
                job.refuse("A later deployment to this asset took its place.")
        ended = [order_id for order_id, job in self._jobs.items() if job.progress.stage in ("done", "refused")]
        for order_id in ended[:-REMEMBERED_JOBS]:
            del self._jobs[order_id]

    def _receive(self, job: Job, piece: bytes) -> None:
        size = sum(file.size for file in job.order.files)
        job.content += piece[: size - len(job.content)]
        job.heard_at = time.monotonic()
        if len(job.content) < size:
            job.progress = Progress("receiving", received=len(job.content))
        else:
            job.progress = Progress("trying", received=size)
            self.complete.append(job)


def check_key_files(key_files: Sequence[str]) -> None:
    """Raises InputError for a file that is not a list of public keys."""
    for file in key_files:
        from foreshock_agent.site.keys import read_public_keys  # an agent with no keys saves the library's memory

        try:
            read_public_keys(Path(file))
        except InputError as error:
            raise InputError(f"deploy_keys: {error}") from None


def _check_files(order: Order) -> None:
    names = [file.name for file in order.files]
    for name in names:
        if name not in (SPEC_FILE, MODEL_FILE):
            raise InputError(
                f"It holds the path {name[:80]!r}. Only {SPEC_FILE} and {MODEL_FILE} are taken, "
                "so that no path leaves the bundle's folder."
            )
    if order.action == "deploy" and (SPEC_FILE not in names or len(set(names)) < len(names)):
        raise InputError(f"It must hold {SPEC_FILE}, and no file twice.")
    check_bundle_size(sum(file.size for file in order.files))


def _refused(asset: str, reason: str) -> Progress:
    log.warning("Asset %r: refused a deployment: %s", asset, reason)
    return Progress("refused", text=reason[:MAX_TEXT_LENGTH])
