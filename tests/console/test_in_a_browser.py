"""The console between a real broker and Chromium, in a time zone with daylight saving."""

import re
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_console.notify.receivers import read_receivers
from foreshock_console.server import running_console
from foreshock_console.store import Store
from support.agents import SENSORS, AgentThread, asset, write_config
from support.brokers import LOOPBACK, Client, Mosquitto, free_port, wait_until
from support.bundles import faulty_rows
from support.certificates import make_authority, make_certificate
from support.commands import skip_unless_in_ci
from support.receivers import MailServer, Webhook
from support.sites import at, retaining
from support.sparkplug import peer

MARKUP = "<img src=x onerror=console.log(1)> & %2e?"
PHONE = {"width": 360, "height": 740}
SUMMER = 181 * 1440  # minutes from the tests' start to 1 July


@pytest.fixture
def open_page(browser):
    with ExitStack() as pages:

        def open_page(**options):
            page = pages.enter_context(browser.new_page(timezone_id="Europe/Berlin", locale="en-GB", **options))
            page.set_default_timeout(120_000)
            page.on("pageerror", lambda error: errors.append(error))
            return page

        errors = []
        yield open_page
        assert errors == []


def console(broker_port, store=None, port=0, **options):
    return running_console(BrokerSettings(LOOPBACK, broker_port), store or Store(None), port=port, **options)


def confirm(page, **fields):
    for name, text in fields.items():
        page.fill(f"[name={name}]", text)
    page.click("#confirm")


def test_on_a_phone_names_stay_text_banners_stay_small_and_nothing_comes_from_elsewhere(open_page, port, scada):
    agents, requested, complaints = retaining(scada), [], []
    agents.status(problems=[MARKUP])
    agents.state(MARKUP)
    page = open_page(viewport=PHONE, http_credentials={"username": "night shift", "password": "sésame"})
    page.on("request", lambda request: requested.append(urlsplit(request.url).netloc))
    page.on("console", lambda message: complaints.append(message.text))
    with ExitStack() as first_run:
        address = first_run.enter_context(console(port, password="sésame"))
        page.goto(address)
        expect(page.locator("h1")).to_have_text("No machine needs you")
        agents.finding(MARKUP, tag=MARKUP, part=MARKUP, advice=MARKUP, area=MARKUP)
        for number in range(3):
            agents.status(f"lost{number}", "offline")
        expect(page.locator(".finding")).to_contain_text(f"{MARKUP} is 7.9 °C above expected.")
        expect(page.locator("#more-notices")).to_have_text("3 more warnings")
        assert page.locator("#banners").bounding_box()["height"] < PHONE["height"] / 6
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        page.click(".finding a")
        expect(page.locator("#no-sensors")).to_be_visible()
        page.get_by_role("button", name="Shelve", exact=True).click()
        confirm(page, note=MARKUP)
        sent = {"action": "shelve", "finding_id": "f1", "by": "night shift", "for": "8h"}
        command = scada.wait_for("foreshock/asset/+/command", **sent)
        agents.finding(MARKUP, "updated", tag=MARKUP, shelved_until=at(480))
        agents.send(MARKUP, "reply", id=command["id"], ok=True)
        expect(page.locator("#log")).to_contain_text(f"night shift shelved it for 8h, until 1 Jan 2026, 09:00.{MARKUP}")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert (page.locator("img").count(), complaints, set(requested)) == (0, [], {urlsplit(address).netloc})

        first_run.close()
        with console(port, port=urlsplit(address).port, password="another"):
            expect(page.locator("#notices")).to_contain_text("password has changed")


def test_charts_agree_with_the_log_in_summer_and_a_stop_does_not_flatten_them(open_page, port, scada):
    agents, page = retaining(scada), open_page()
    agents.state("pump", SUMMER)
    with console(port) as address:
        page.goto(f"{address}asset?name=pump")
        expect(page.locator("#name")).to_have_text("pump")
        for minute, load in enumerate((80, 81, 82, 0)):
            hot = {"value": 68.0, "expected": 60.0 + minute} if load else {"value": 20.0}
            agents.send("pump", "sensors", time=at(SUMMER + minute), sensors={"T": hot, "load": {"value": load}})
        curves = {kind: {"step": 10, "values": [1, 2, 3]} for kind in ("spectrum", "envelope")}
        channel = {"name": "acc", "finding_ids": ["f1"], "lines": {"shaft": 5}, "newest": {"time": at(0), **curves}}
        agents.send("pump", "spectrum", channels=[channel])
        sensors = [{"name": "T", "value": 68.0, "expected": 60.0, "units": "°C"}, {"name": "load"}]
        agents.finding("pump", minute=SUMMER + 1, since=at(SUMMER), sensors=sensors)
        page.click(".finding a")
        expect(page.locator("#log")).to_contain_text("1 Jul 2026, 02:01")
        expect(page.locator("#sensor-charts .scatterlayer")).to_have_count(2)
        expect(page.locator("#sensor-charts .xtick").first).to_contain_text("02:00")
        expect(page.locator("figcaption").first).to_have_text("T in °C")
        floors = page.locator("#sensor-charts .chart").evaluate_all("all => all.map((c) => c.layout.yaxis.range[0])")
        assert [round(floor) for floor in floors] == [59, 80]
        expect(page.locator("#spectra .shapelayer path, #spectra .layer-below path")).to_have_count(8)


def test_the_filter_and_the_place_survive_a_reload_and_two_people_answer_once(open_page, port, scada):
    agents, ana, ben = retaining(scada), open_page(), open_page()
    for number in range(40):
        agents.finding(f"pump{number}", area="Hall 2" if number else "Roof", description="Feed pump")
    with console(port) as address:
        ana.goto(address)
        ana.fill("#search", "bearing feed")
        ana.select_option("#area", "Hall 2")
        expect(ana.locator("#findings .finding")).to_have_count(39)
        ana.evaluate("scrollTo(0, 1500)")
        ana.reload()
        expect(ana.locator("#findings .finding")).to_have_count(39)
        assert (ana.input_value("#area"), ana.input_value("#search")) == ("Hall 2", "bearing feed")
        assert ana.evaluate("scrollY") == 1500

        for page in (ana, ben):
            page.goto(f"{address}?area=Roof")
            page.get_by_role("button", name="Acknowledge", exact=True).click()
        confirm(ana, by="Ana")
        expect(ben.locator("#findings .who")).to_have_text("Ana")
        confirm(ben, by="Ben")
        expect(ben.locator("#outcome")).to_contain_text("Ana has already acknowledged it.")
        assert [each["by"] for each in scada.received("foreshock/asset/+/command")] == ["Ana"]
        ana.click("text=Weekly report")
        expect(ana.locator("#digest")).to_contain_text("40 new")


def test_each_lost_connection_is_loud_and_no_alarm_is_missed_meanwhile(open_page, tmp_path):
    page = open_page()
    with Mosquitto(tmp_path) as broker, ExitStack() as first_run:
        with Client(broker.port) as client:
            retaining(client).state("pump")
            client.flush()
        address = first_run.enter_context(console(broker.port, Store(tmp_path / "db")))
        page.goto(address)
        expect(page.locator("a.machine.normal")).to_be_visible()
        broker.stop()
        expect(page.locator(".banner.blind")).to_contain_text("No connection to the broker")
        expect(page.locator("a.machine.blind")).to_contain_text("Last heard: normal")
        broker.start()
        expect(page.locator("a.machine.normal")).to_be_visible()

        first_run.close()
        expect(page.locator(".banner.blind")).to_contain_text("This page is out of date")
        with Client(broker.port) as client:
            agents = retaining(client)
            agents.alarm("pump")
            agents.finding("fan")
            agents.finding("fan", "closed", 30, reason="recovered")
            client.flush()
            with console(broker.port, Store(tmp_path / "db"), urlsplit(address).port):
                expect(page.locator("a.machine.alarm")).to_contain_text("bearing_temp is 7.9 above expected.")
                expect(page.locator("#ended")).to_contain_text("Cleared by itself after 30 minutes")
                expect(page.locator(".banner")).to_have_count(0)
                agents.state("pump", 5, health="no_data", alarm=True, alarm_id="a1")
                expect(page.locator("#findings")).to_contain_text(re.compile("7.9 above expected.*No data"))
            agents.status(time=at(0))  # what a broker retains of an agent that died long ago
            client.flush()
        with console(broker.port, Store(tmp_path / "db"), urlsplit(address).port):
            expect(page.locator(".banner.blind")).to_contain_text("Nothing is watching 2 machines")


def test_what_would_look_calm_is_on_the_screen(open_page, tmp_path, port, scada):
    (tmp_path / "db").write_bytes((Path(__file__).parents[1] / "fixtures" / "console-v2.sqlite").read_bytes()[:5000])
    agents, page = retaining(scada), open_page()
    agents.status("cut_off", input_connected=False)
    agents.state("mill", wmd=2.0, shelved_until=at(480))
    with console(port, Store(tmp_path / "db")) as address:
        page.goto(address)
        expect(page.locator("a.machine.shelved")).to_contain_text("Shelved until 1 Jan 2026, 09:00")
        agents.state("mill", wmd=2.0)
        agents.alarm("pump", reason="spread", sensors=[{"name": "vibration", "change": 0.432198}])
        agents.event("pump", "updated", 5, reason="spread", sensors=[{"name": "vibration", "change": 0.9}])
        agents.state("pump", 9, agent="edge2")
        banners = ["has lost its sensors' broker", "More than one agent reports pump", "The history was damaged"]
        expect(page.locator(".banner")).to_contain_text(banners)
        expect(page.locator("a.machine")).to_contain_text(["noisier than usual, by 0.90.", "Fault stands"])
        page.click("a.machine.alarm")
        expect(page.locator("#log")).to_contain_text(re.compile(r"by 0\.43\..*1 later step"))
        expect(page.locator("#advice pre")).to_have_text('- name: "pump" publish_sensors: 1min')


def test_a_real_agents_alarm_is_mailed_once_and_a_sparkplug_hosts_answer_shows(
    open_page, tmp_path, bundle, port, scada
):
    settings = {"commands": True, "sparkplug": {"group": "Foreshock"}, "assets": [asset(area="Hall 2", silence="1h")]}
    page = open_page()
    with Webhook() as hook, MailServer() as mail, peer("host", port, "Foreshock", "edge1") as host:
        (tmp_path / "notify").write_text(f"hall-2={hook.url}\n{mail.url}")
        wait_until(lambda: host.heard)
        with (
            console(port, receivers=read_receivers(tmp_path / "notify")) as address,
            AgentThread(write_config(tmp_path, port, **settings)),
        ):
            scada.publish_all(SENSORS, faulty_rows(62))
            wait_until(lambda: hook.received and mail.received, what="the notifications")
            page.goto(re.search(r"http\S+", mail.received[0].get_body("plain").get_content())[0])
            expect(page.locator("#about")).to_have_text("Hall 2")
            host.tell({"device": "pm1", "metrics": {"Commands/Repaired": True, "Commands/By": "control room"}})
            expect(page.locator("#log")).to_contain_text(re.compile("control room reported a repair.*Repaired"))
            page.click("#name a")
            expect(page.locator("#state")).to_contain_text("Settling")
            page.goto(f"{address}notifications")
            page.click("#test")
            wait_until(lambda: len(hook.received) == len(mail.received) == 2, what="the test")
        assert hook.titles == mail.titles
        assert (hook.titles[0].startswith("Alert: pm1"), hook.titles[1]) == (True, "A test from Foreshock")


@contextmanager
def tls_proxy(folder, locations):
    """nginx, with the least configuration that works. Gives its address."""
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx") or skip_unless_in_ci("nginx is not installed")
    make_authority(folder, "ca")
    make_certificate(folder, "proxy", "ca")
    port, kinds = free_port(), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off; "
        + "".join(f"{kind}_temp_path {folder}/{kind}_temp; " for kind in kinds)
        + f"server {{ listen {LOOPBACK}:{port} ssl; ssl_certificate proxy.pem; ssl_certificate_key proxy.key; "
        + "".join(f"location {path} {{ {lines} }} " for path, lines in locations.items())
        + "} }"
    )
    with subprocess.Popen([program, "-e", "stderr", "-c", folder / "nginx.conf"]) as nginx:
        try:
            wait_until((folder / "pid").exists, what="nginx")
            yield f"https://{LOOPBACK}:{port}"
        finally:
            nginx.terminate()


def test_through_a_real_proxy_only_a_console_with_a_password_answers(open_page, tmp_path, port, scada):
    retaining(scada).finding("pump")
    page = open_page(ignore_https_errors=True, http_credentials={"username": "Ana", "password": "sesame"})
    with console(port) as unguarded, console(port, password="sesame") as guarded:
        locations = {
            "/plain/": f"proxy_pass {unguarded};",
            "/newer/": f"proxy_pass {unguarded}; proxy_http_version 1.1;",
            "/guarded/": f"proxy_pass {guarded}; proxy_set_header X-Forwarded-For $remote_addr;",
        }
        with tls_proxy(tmp_path, locations) as proxy:
            assert [page.goto(proxy + path).status for path in locations] == [403, 403, 200]
            page.get_by_role("button", name="Acknowledge", exact=True).click()
            confirm(page)
            scada.wait_for("foreshock/asset/pump/command", action="acknowledge", by="Ana")
