"""Keys from the real ssh-keygen, and the mistakes that are made with them."""

import shutil
import subprocess

import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.site.keys import read_private_key, read_public_keys, sign, signer_of
from support.commands import skip_unless_in_ci


def ssh_keygen(file, kind="ed25519", passphrase="", comment="Ana Díaz, office"):
    if not shutil.which("ssh-keygen"):
        skip_unless_in_ci("ssh-keygen is not installed")
    subprocess.run(["ssh-keygen", "-q", "-a", "1", "-t", kind, "-N", passphrase, "-C", comment, "-f", file], check=True)
    return file, file.with_suffix(".pub")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_pair_signs_and_names_its_owner_however_windows_saved_it(tmp_path, key, encoding):
    private, public = ssh_keygen(tmp_path / "ana")
    public.write_text(f"# who may deploy\n\n{key.with_suffix('.pub').read_text()}{public.read_text()}")
    for file in (private, public):
        file.write_bytes(file.read_text().replace("\n", "\r\n").encode(encoding))
    signature = sign(b"order", read_private_key(private, pytest.fail))
    assert signer_of(b"order", signature, read_public_keys(public)) == "Ana Díaz, office"
    assert signer_of(b"other", signature, read_public_keys(public)) is None


def test_a_passphrase_is_asked_for_and_a_key_with_no_comment_is_known_by_its_fingerprint(tmp_path):
    private, public = ssh_keygen(tmp_path / "ana", passphrase="open sesame", comment="")
    with pytest.raises(InputError, match="passphrase is wrong"):
        read_private_key(private, lambda: "wrong")
    signature = sign(b"order", read_private_key(private, lambda: "open sesame"))
    fingerprint = subprocess.check_output(["ssh-keygen", "-l", "-f", public], text=True).split()[1]
    assert signer_of(b"order", signature, read_public_keys(public)) == fingerprint


def test_the_wrong_file_is_told_with_the_remedy_and_without_its_content(tmp_path, key):
    other_private, other_public = ssh_keygen(tmp_path / "other", "ecdsa")
    (tmp_path / "empty").touch()
    for file, reason in [
        (key, "this is a private key"),
        (other_public, "line 1: not an Ed25519"),
        ("empty", "holds no"),
    ]:
        with pytest.raises(InputError, match=reason) as refusal:
            read_public_keys(tmp_path / file)
        assert key.read_text().splitlines()[1] not in str(refusal.value)
    for file, reason in [
        ("key.pub", "this is a public key"),
        (other_private, "not an Ed25519"),
        ("empty", "not a private key"),
        ("missing", "cannot be read"),
    ]:
        with pytest.raises(InputError, match=reason):
            read_private_key(tmp_path / file, pytest.fail)
