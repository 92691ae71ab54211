"""Throwaway certificates, made with the openssl command."""

import subprocess


def _request(folder, name, *options):
    new_key = [
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:prime256v1",
        "-nodes",
        "-keyout",
        f"{name}.key",
    ]
    command = ["openssl", "req", "-x509", *new_key, "-subj", f"/CN={name}", "-out", f"{name}.pem", *options]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def make_authority(folder, name):
    _request(folder, name, "-addext", "keyUsage=critical,keyCertSign")


def make_certificate(folder, name, authority, valid_for="IP:127.0.0.1"):
    """Writes NAME.pem and NAME.key."""
    signer = ["-CA", f"{authority}.pem", "-CAkey", f"{authority}.key"]
    extensions = ["-addext", f"subjectAltName={valid_for}", "-addext", "basicConstraints=CA:FALSE"]
    _request(folder, name, *signer, *extensions)
