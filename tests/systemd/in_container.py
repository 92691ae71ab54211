"""Follows docs/operations.md as root on a fresh Debian, and tries what only a live systemd can show.

run.sh starts it in a container. It changes /etc and /opt, so never run it elsewhere.
"""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

UNIT = "foreshock-agent"
CONFIG = Path("/etc/foreshock/agent.yaml")
AGENT = "/opt/foreshock/current/bin/foreshock-agent"
CACHE = Path("/var/cache/foreshock")
HEARD = Path("heard")
STATUS, EVENTS = "foreshock/agent/edge1/status", "foreshock/asset/pm1/event"
PASSWORD = "only for this trial"
LOGIN = f"-h 127.0.0.1 -q 1 -P '{PASSWORD}' -u"


def shell(script, check=True, **options):
    result = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, **options)
    assert result.returncode == 0 or not check, f"{script}\n{result.stdout}{result.stderr}"
    return result


def shown(name):
    return shell(f"systemctl show {UNIT} --value --property {name}").stdout.strip()


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.2)


def heard(topic):
    lines = HEARD.read_text().split("\n")[:-1]
    return [json.loads(line.removeprefix(topic)) for line in lines if line.startswith(f"{topic} {{")]


def wait_until_online():
    wait_until(lambda: heard(STATUS) and heard(STATUS)[-1]["status"] == "online", "the status online")


def wait_for_restart(old_pid):
    wait_until(lambda: shown("MainPID") not in (old_pid, "0") and shown("ActiveState") == "active", "a restart", 300)
    wait_until_online()


def publish_rows(first, last):
    with Path("bundle-v2/rows.csv").open() as file:
        rows = list(csv.DictReader(file))[first:last]
    lines = [json.dumps({name: cell for name, cell in row.items() if cell}) for row in rows]
    shell(f"mosquitto_pub {LOGIN} gateway -t plant/pm1/sensors -l", input="\n".join(lines) + "\n")


def compiled_kernels():
    return {path: path.stat().st_mtime_ns for path in CACHE.rglob("*.nbc")}


def timed(script):
    started = time.monotonic()
    shell(script)
    return f"{time.monotonic() - started:.1f} s"


def the_broker_takes_the_example_settings():
    shell(f"""
        cp deploy/mosquitto.conf /etc/mosquitto/conf.d/foreshock.conf
        cp deploy/mosquitto.acl /etc/mosquitto/foreshock.acl
        install -m 600 /dev/null /etc/mosquitto/foreshock.passwords
        for user in foreshock gateway scada; do
            mosquitto_passwd -b /etc/mosquitto/foreshock.passwords $user '{PASSWORD}'
        done
        chown mosquitto: /etc/mosquitto/foreshock.passwords
        systemctl restart mosquitto
    """)
    subprocess.Popen(["sh", "-c", f"exec mosquitto_sub {LOGIN} scada -v -t 'foreshock/#' > {HEARD}"])


def the_agent_installs_with_no_network():
    took = timed("deploy/install.sh wheels")
    shell("cp -r bundle-v2/pump /etc/foreshock/bundles/pm1; chmod -R a+rX /etc/foreshock/bundles; id foreshock")
    return took


def check_finds_a_password_that_is_a_credential():
    shell(f"""
        install -d -m 700 /etc/foreshock/credentials
        echo '{PASSWORD}' > /etc/foreshock/credentials/broker-password
        mkdir /etc/systemd/system/{UNIT}.service.d
        printf '[Service]\\nLoadCredential=broker-password:/etc/foreshock/credentials/broker-password\\n' \
            > /etc/systemd/system/{UNIT}.service.d/override.conf
        systemctl daemon-reload
        sed -i 's/# username/username/; s/# password_file/password_file/' {CONFIG}
    """)
    command = f"{AGENT} check --config {CONFIG} --listen 1s"
    assert "publishing is allowed" in shell(command).stdout


def it_is_ready_when_the_start_returns_and_compiled_nothing():
    kernels = compiled_kernels()
    took = timed(f"systemctl enable --now {UNIT}")
    assert compiled_kernels() == kernels, "the install left a kernel to compile"
    assert "pm1" in shell(f"{AGENT} status --config {CONFIG}").stdout
    wait_until_online()
    return took


def the_sandbox_is_in_force():
    pid = shown("MainPID")
    status = dict(line.split(":\t", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    assert status["Uid"].split()[0] == shell("id -u foreshock").stdout.strip()
    assert (int(status["CapEff"], 16), status["NoNewPrivs"], status["Seccomp"]) == (0, "1", "2")
    shell("touch /home/private /tmp/outside")
    inside = f"nsenter --mount --target {pid}"
    for folder in ("/etc/foreshock", "/opt/foreshock", "/var/lib"):
        assert "Read-only" in shell(f"{inside} touch {folder}/new", check=False).stderr
    shell(f"{inside} test ! -e /home/private; {inside} test ! -e /tmp/outside")


def the_memory_cap_is_in_force():
    cap = Path(f"/sys/fs/cgroup{shown('ControlGroup')}/memory.max")
    if not cap.exists():
        return "NOT TRIED: the host gives its containers no memory controller"
    assert int(cap.read_text()) == 2**30
    return None


def an_alarm_comes_out_with_its_time_left():
    publish_rows(0, 160)
    wait_until(lambda: heard(EVENTS), "an alarm")
    assert heard(EVENTS)[0]["rul"]["median"] > 0


def a_reload_is_waited_for_and_a_bad_one_fails_harmlessly():
    pid, settings = shown("MainPID"), CONFIG.read_text()
    CONFIG.write_text(settings + "  - {name: pm2, bundle: bundles/pm1, inputs: [{topic: plant/pm2/sensors}]}\n")
    shell(f"systemctl reload {UNIT}")
    assert "pm2" in shell(f"{AGENT} status --config {CONFIG}").stdout
    CONFIG.write_text(settings.replace("bundles/pm1", "bundles/absent"))
    assert shell(f"systemctl reload {UNIT}", check=False).returncode
    CONFIG.write_text(settings)
    shell(f"systemctl reload {UNIT}")
    assert shown("MainPID") == pid


def a_killed_agent_comes_back_without_compiling():
    pid, kernels, statuses = shown("MainPID"), compiled_kernels(), len(heard(STATUS))
    assert kernels
    started = time.monotonic()
    os.kill(int(pid), signal.SIGKILL)
    publish_rows(160, 400)
    wait_for_restart(pid)
    assert {"status": "offline"} in heard(STATUS)[statuses:]
    assert compiled_kernels() == kernels
    return f"{time.monotonic() - started:.1f} s"


def the_watchdog_leaves_a_well_agent_and_restarts_a_stuck_one():
    pid = shown("MainPID")
    time.sleep(70)
    assert shown("MainPID") == pid
    os.kill(int(pid), signal.SIGSTOP)
    publish_rows(400, 600)
    wait_for_restart(pid)
    assert "Watchdog timeout" in shell(f"journalctl -u {UNIT}").stdout


def an_upgrade_that_does_not_start_is_rolled_back():
    release = Path("/opt/foreshock/current").readlink()
    shell(f"cp -r deploy broken; sed -i 's|^ExecStart=.*|ExecStart=/bin/false|' broken/{UNIT}.service")
    result = shell("broken/install.sh wheels", check=False)
    assert (result.returncode, "the old one is running again" in result.stderr) == (2, True), result.stderr
    assert (Path("/opt/foreshock/current").readlink(), shown("ActiveState")) == (release, "active")


def an_upgrade_restarts_it_and_no_event_was_lost():
    pid = shown("MainPID")
    shell("deploy/install.sh wheels")
    wait_for_restart(pid)
    publish_rows(600, 800)
    events = map(json.loads, Path("bundle-v2/events.jsonl").read_text().splitlines())
    expected = {(event["time"], event["state"]) for event in events}
    wait_until(lambda: {(event["time"], event["state"]) for event in heard(EVENTS)} == expected, "every event")
    return f"{len(expected)} events"


def a_stop_is_orderly():
    shell(f"systemctl stop {UNIT}")
    assert shown("Result") == "success"
    wait_until(lambda: heard(STATUS)[-1]["status"] == "offline", "the status offline")
    assert PASSWORD not in shell("journalctl").stdout


STEPS = (
    the_broker_takes_the_example_settings,
    the_agent_installs_with_no_network,
    check_finds_a_password_that_is_a_credential,
    it_is_ready_when_the_start_returns_and_compiled_nothing,
    the_sandbox_is_in_force,
    the_memory_cap_is_in_force,
    an_alarm_comes_out_with_its_time_left,
    a_reload_is_waited_for_and_a_bad_one_fails_harmlessly,
    a_killed_agent_comes_back_without_compiling,
    the_watchdog_leaves_a_well_agent_and_restarts_a_stuck_one,
    an_upgrade_that_does_not_start_is_rolled_back,
    an_upgrade_restarts_it_and_no_event_was_lost,
    a_stop_is_orderly,
)


def main():
    if Path.cwd() != Path("/srv/trial"):
        sys.exit("Start this with run.sh.")
    print(shell("systemctl --version").stdout.splitlines()[0])
    for step in STEPS:
        print(step.__name__.replace("_", " ").capitalize(), end=": ")
        try:
            print(step() or "ok")
        except AssertionError:
            print("FAILED\n", shell(f"journalctl -u {UNIT} --lines 40").stdout)
            raise
    print("All passed.")


if __name__ == "__main__":
    main()
