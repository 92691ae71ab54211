"""The console as a command, without the trainer's libraries, at a broker with TLS and both kinds of login."""

import json
import re
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

from support.brokers import LOOPBACK, Client, Mosquitto, free_port, wait_until
from support.certificates import make_authority, make_certificate
from support.sites import Agents


def without(*modules):
    return f"import sys; sys.modules.update(dict.fromkeys({modules})); import foreshock_trainer.cli as c; c.main()"


def test_a_missing_library_names_the_console_extra():
    ended = subprocess.run([sys.executable, "-c", without("flask"), "console"], capture_output=True, text=True)
    assert (ended.returncode, "foreshock[console]" in ended.stderr) == (2, True)


def test_a_wrong_password_is_shown_and_the_right_one_brings_the_machines(tmp_path):
    port, password = free_port(), tmp_path / "password"
    make_authority(tmp_path, "ca")
    make_certificate(tmp_path, "broker", "ca")
    make_certificate(tmp_path, "console", "ca")
    settings = (
        f"allow_anonymous true\npassword_file {tmp_path}/users\n"
        f"listener {port} {LOOPBACK}\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\n"
        f"cafile {tmp_path}/ca.pem\nrequire_certificate true"
    )
    broker = Mosquitto(tmp_path, settings)
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "console", "sesame"], check=True)
    password.write_text("not-sesame")
    login = ["--username", "console", "--password-file", password, "--ca-file", tmp_path / "ca.pem"]
    login += ["--cert-file", tmp_path / "console.pem", "--key-file", tmp_path / "console.key"]
    flags = ["--broker", f"{LOOPBACK}:{port}", *login, "--port", "0", "--database", tmp_path / "db"]
    command = [sys.executable, "-c", without("torch", "polars", "sklearn", "scipy", "rich"), "console", *flags]
    with (
        broker,
        Client(broker.port) as client,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as console,
    ):
        try:
            address = re.search(r"http\S+", console.stdout.readline())[0]

            def first_screen():
                with build_opener(ProxyHandler({})).open(f"{address}api/overview") as response:
                    return json.load(response)

            Agents(lambda topic, payload: client.publish(topic, payload, retain=True)).state("pump")
            wait_until(lambda: "password" in str(first_screen()["notices"]), what="the refusal")
            password.write_text("sesame")
            assert [row["name"] for row in wait_until(lambda: first_screen()["assets"])] == ["pump"]
        finally:
            console.terminate()
        assert ("sesame" in console.stderr.read(), console.wait()) == (False, 0)
