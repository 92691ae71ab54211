"""Each order that the agent must refuse, sent to a real one. After each, it runs what it ran."""

import secrets
from types import SimpleNamespace

import msgspec
import pytest

from foreshock_agent.basics.errors import InputError
from foreshock_agent.site import deployer, orders, protocol
from foreshock_agent.site.protocol import Enquiry, File, Offer, Order, Piece, describe_file
from foreshock_trainer.cli.site_options import signer
from foreshock_trainer.workflows.site.deploy import deploy, roll_back, send_order
from support.agents import SENSORS, AgentThread, asset, write_config
from support.brokers import Client, running_broker, wait_until
from support.bundles import faulty_rows, write_small_bundle
from support.workstations import link_to, run, write_key


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    old, new = write_small_bundle(folder / "pm1"), write_small_bundle(folder / "new", threshold=7.0)
    key = write_key(folder / "key")
    files = {name: (new.path / name).read_bytes() for name in ("spec.yaml", "rul.onnx")}
    with running_broker(folder) as port:
        config = write_config(folder, port, deploy_keys=["key.pub"], assets=[asset(silence="1h"), asset("pm2")])
        with AgentThread(config) as agent, link_to(port) as link:
            yield SimpleNamespace(
                port=port, agent=agent, link=link, old=old, new=new, files=files, key=key, sign=signer(key)
            )


@pytest.fixture(autouse=True)
def nothing_changes(site):
    yield
    report = site.agent.report()
    assert [each.state["model"] for each in report.assets.values()] == [site.old.model_id] * 2
    wait_until(lambda: not list(site.agent.state_dir.glob("bundles/*/0*")), what="no stored bundle")


def ask(site, message, body=b"", asset="pm1"):
    return site.link.ask_to_deploy(asset, lambda _: (message, body))[0]


def order_for(site, **changes):
    """A good order for the new bundle, as JSON."""
    order_id = secrets.token_hex(8)
    due = ask(site, Enquiry(order_id))
    files = tuple(describe_file(name, content) for name, content in site.files.items())
    order = Order(id=order_id, asset="pm1", sequence=due.sequence + 1, ticket=due.ticket, action="deploy", files=files)
    return msgspec.json.encode(msgspec.structs.replace(order, **changes))


def test_unsigned(site):
    with pytest.raises(InputError, match=r"refused the bundle.*not signed"):
        deploy(site.link, "pm1", site.new.path, lambda order: b"")


def test_signed_by_another_key(site, key):
    with pytest.raises(InputError, match="signature is not from any of the agent's `deploy_keys`"):
        run(site.port, "deploy", site.new.path, "--asset", "pm1", "--key", key)
    with pytest.raises(InputError, match=r"refused the rollback.*signature"):
        roll_back(site.link, "pm1", signer(key))


def test_signed_by_a_key_that_has_been_withdrawn(site, key):
    public = site.key.with_suffix(".pub")
    listed = public.read_text()
    public.write_text(key.with_suffix(".pub").read_text())
    with pytest.raises(InputError, match="signature is not from any"):
        deploy(site.link, "pm1", site.new.path, site.sign)
    public.write_text(listed)


def test_changed_after_signing(site):
    order = order_for(site)
    answer = ask(site, Offer(site.sign(order)), order.replace(b'"pm1"', b'"pm2"'), asset="pm2")
    assert (answer.stage, "signature" in answer.text) == ("refused", True)


def test_sent_to_another_machine(site):
    order = order_for(site)
    answer = ask(site, Offer(site.sign(order)), order, asset="pm2")
    assert (answer.stage, answer.text) == ("refused", "It was signed for another asset, 'pm1'.")


def test_sent_again(site):
    order = order_for(site)
    assert ask(site, Offer(site.sign(order)), order).stage == "receiving"
    answer = ask(site, Offer(site.sign(order)), order)
    assert (answer.stage, "sequence number" in answer.text) == ("stale", True)


def test_held_back_for_later(site, monkeypatch):
    order, now = order_for(site), orders.time.monotonic()
    monkeypatch.setattr(orders, "time", SimpleNamespace(monotonic=lambda: now + orders.TICKET_SECONDS))
    answer = ask(site, Offer(site.sign(order)), order)
    assert (answer.stage, "too long ago" in answer.text) == ("stale", True)


def test_damaged_on_the_way(site):
    order = order_for(site)
    order_id = msgspec.json.decode(order)["id"]
    ask(site, Offer(site.sign(order)), order)
    ask(site, Piece(order_id, 0), b"".join(site.files.values()).replace(b"threshold: 7.0", b"threshold: 9.0"))
    answer = wait_until(lambda: (now := ask(site, Enquiry(order_id))).stage == "refused" and now)
    assert answer.text.startswith("spec.yaml is damaged")


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("spec.yaml", lambda text: text[:-200], r"as it was\. spec\.yaml"),
        ("spec.yaml", lambda text: text.replace(b"\nformat: ", b"\nformat: 9"), r"format 9\d is newer"),
        ("rul.onnx", lambda model: model[:-1], "rul.onnx: its SHA-256 differs"),
        ("spec.yaml", lambda text: text.replace(b"x1", b"a").replace(b"x2", b"b").replace(b"x3", b"c"), "None of its"),
    ],
    ids=["cut short", "newer format", "damaged model", "another machine's sensors"],
)
def test_well_signed_but_of_no_use(site, name, change, reason):
    with Client(site.port) as gateway:
        gateway.publish_all(SENSORS, faulty_rows(5))
    site.agent.wait_for_rows(5)
    with pytest.raises(InputError, match=reason):
        send_order(site.link, "pm1", site.files | {name: change(site.files[name])}, site.sign)


def test_too_large(site, monkeypatch):
    order = order_for(site, files=(File("spec.yaml", protocol.MAX_BUNDLE_BYTES + 1, ""),))
    answer = ask(site, Offer(site.sign(order)), order)
    assert (answer.stage, "too large" in answer.text) == ("refused", True)


@pytest.mark.parametrize("path", ["../spec.yaml", "a/../../ledger.json", "..\\spec.yaml", "ABSOLUTE"])
def test_a_path_that_leaves_its_folder(site, tmp_path, path):
    with pytest.raises(InputError, match="no path leaves the bundle's folder"):
        send_order(site.link, "pm1", site.files | {path.replace("ABSOLUTE", f"{tmp_path}/x"): b"1"}, site.sign)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("step", "error", "reason"),
    [
        ("try_bundle", ZeroDivisionError(), "failed its trial"),
        ("write_ledger", OSError(28, "No space left on device"), "No space left"),
    ],
)
def test_one_that_fails_its_trial_or_finds_the_disk_full(site, monkeypatch, step, error, reason):
    def fail(*_):
        raise error

    monkeypatch.setattr(deployer, step, fail)
    with pytest.raises(InputError, match=reason):
        deploy(site.link, "pm1", site.new.path, site.sign)


def test_a_rollback_with_nothing_to_go_back_to(site):
    with pytest.raises(InputError, match="no earlier bundle"):
        roll_back(site.link, "pm1", site.sign)


def test_junk_is_ignored_and_a_newer_protocol_is_refused_by_name(site):
    good = protocol.pack("0" * 12, 1, Enquiry("1" * 16), b"body")
    newer = good.replace(b'"format":1', b'"format":2')
    with Client(site.port, "foreshock-site/pm1/reply/+") as client:
        junk = [b"", b"\xff\n", b"[" * 9999, good[:-3], good.replace(b"0" * 12, b"#")]
        client.publish_all("foreshock-site/pm1/deploy", [*junk, newer])
        (reply,) = wait_until(lambda: client.messages)
    assert b"format 2, newer than this release reads" in reply.payload
    assert site.agent.report().agent.problems == []
