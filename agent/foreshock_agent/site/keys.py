"""Ed25519 signatures, with keys as `ssh-keygen` writes them. Import this only where bundles are deployed."""

import base64
import hashlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from foreshock_agent.basics.errors import InputError

MAX_KEY_FILE_BYTES = 2**16
MAX_OWNER_LENGTH = 80  # it is in each `state` message

# Signed before each order, so that nothing else which the key has signed, such as a login, can pass for one.
_PURPOSE = b"foreshock deployment\0"
_REMEDY = "Make a pair with: ssh-keygen -t ed25519 -f deploy-key"


class PublicKey(NamedTuple):
    key: Ed25519PublicKey
    owner: str  # its comment, or else its fingerprint


def read_public_keys(file: Path) -> list[PublicKey]:
    """A key on each line. Blank lines and lines that start with `#` are skipped."""
    text = _read_text(file)
    if "PRIVATE KEY" in text:
        raise InputError(f"{file}: this is a private key, which belongs on the workstation. Give its .pub file.")
    keys = []
    for number, line in enumerate(text.splitlines(), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            keys.append(_public_key(line, f"{file}, line {number}"))
    if not keys:
        raise InputError(f"{file}: holds no public key. {_REMEDY}")
    return keys


def read_private_key(file: Path, ask_passphrase: Callable[[], str]) -> Ed25519PrivateKey:
    text = _read_text(file)
    if text.lstrip().startswith("ssh-"):
        raise InputError(f"{file}: this is a public key. Give the private one, which has no .pub in its name.")
    try:
        key = serialization.load_ssh_private_key(text.encode(), None)
    except (TypeError, ValueError, UnsupportedAlgorithm) as error:
        if "password" not in str(error).lower():  # the type of this error differs between releases of the library
            raise InputError(f"{file}: not a private key as ssh-keygen writes it. {_REMEDY}") from None
        passphrase = ask_passphrase()
        try:
            key = serialization.load_ssh_private_key(text.encode(), passphrase.encode())
        except (TypeError, ValueError):
            raise InputError(f"{file}: the passphrase is wrong.") from None
        except UnsupportedAlgorithm as unsupported:
            raise InputError(f"{file}: cannot be decrypted: {unsupported}. Install foreshock[trainer].") from None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{file}: not an Ed25519 key. {_REMEDY}")
    return key


def sign(order: bytes, key: Ed25519PrivateKey) -> bytes:
    return key.sign(_PURPOSE + order)


def signer_of(order: bytes, signature: bytes, keys: Iterable[PublicKey]) -> str | None:
    """The owner of the key that made this signature, if it is one of these."""
    for key, owner in keys:
        try:
            key.verify(signature, _PURPOSE + order)
        except InvalidSignature:
            continue
        return owner
    return None


def _public_key(line: str, place: str) -> PublicKey:
    words = line.split()
    try:
        key = serialization.load_ssh_public_key(" ".join(words[:2]).encode())
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{place}: not a public key as ssh-keygen writes it. {_REMEDY}") from None
    if words[0] != "ssh-ed25519" or not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{place}: not an Ed25519 key. {_REMEDY}")
    comment = "".join(filter(str.isprintable, " ".join(words[2:])))
    return PublicKey(key, comment[:MAX_OWNER_LENGTH] or _fingerprint(words[1]))


def _fingerprint(encoded_key: str) -> str:
    """As `ssh-keygen -l` prints it."""
    digest = hashlib.sha256(base64.b64decode(encoded_key)).digest()
    return "SHA256:" + base64.b64encode(digest).decode().rstrip("=")


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_KEY_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{file}: the key cannot be read: {error.strerror}. Check its path and its rights.") from None
    encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"  # PowerShell's `>` writes UTF-16
    return "\n".join(raw.decode(encoding, errors="replace").splitlines()) + "\n"
