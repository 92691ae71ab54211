"""The console between a real broker and Chromium."""

from contextlib import ExitStack
from urllib.parse import urlsplit

from playwright.sync_api import expect

from foreshock_agent.mqtt.broker import BrokerSettings
from foreshock_console.server import running_console
from foreshock_console.store import Store
from support.brokers import LOOPBACK, Client, Mosquitto
from support.sites import Agents

MARKUP = "<img src=x onerror=console.log(1)> & %2e?"


def agents_on(client):
    return Agents(lambda topic, payload: client.publish(topic, payload, retain=topic.endswith(("state", "status"))))


def test_on_a_phone_names_stay_text_and_nothing_comes_from_elsewhere(browser, port, scada):
    agents = agents_on(scada)
    agents.status(problems=[MARKUP])
    agents.state(MARKUP)
    login = {"username": "night shift", "password": "sésame"}
    page, requested, complaints = (
        browser.new_page(viewport={"width": 360, "height": 740}, http_credentials=login),
        [],
        [],
    )
    page.on("request", lambda request: requested.append(urlsplit(request.url).netloc))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    with running_console(BrokerSettings(LOOPBACK, port), Store(None), port=0, password="sésame") as address, page:
        page.goto(address)
        expect(page.locator("h1")).to_have_text("No machine needs you")
        agents.alarm(MARKUP, sensor=MARKUP, rul={"median": 600, "low": 300, "high": 900, "unit": "s"})
        expect(page.locator("a.machine.alarm")).to_contain_text(f"{MARKUP} is 7.9 above expected.")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.click("a.machine")
        expect(page.locator("#no-sensors")).to_be_visible()
        expect(page.locator("#rul-chart .scatterlayer")).to_be_attached()

        page.get_by_role("button", name="Shelve", exact=True).click()
        page.fill("[name=note]", MARKUP)
        page.click("#confirm")
        command = scada.wait_for("foreshock/asset/+/command", action="shelve", by="night shift", **{"for": "8h"})
        agents.send(MARKUP, "reply", id=command["id"], ok=True)
        expect(page.locator("#log")).to_contain_text(f"night shift shelved alarms for 8h.{MARKUP}")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert (page.locator("img").count(), complaints, set(requested)) == (0, [], {urlsplit(address).netloc})


def test_each_lost_connection_is_loud_and_no_alarm_is_missed_meanwhile(browser, tmp_path):
    def console(port=0):
        return running_console(BrokerSettings(LOOPBACK, broker.port), Store(tmp_path / "db"), port=port)

    with Mosquitto(tmp_path) as broker, browser.new_page() as page, ExitStack() as first_run:
        with Client(broker.port) as client:
            agents_on(client).state("pump")
            client.flush()
        address = first_run.enter_context(console())
        page.goto(address)
        expect(page.locator("a.machine.normal")).to_be_visible()
        broker.stop()
        expect(page.locator(".notice.blind")).to_contain_text("No connection to the broker")
        expect(page.locator("a.machine.blind")).to_contain_text("Last heard: normal")
        broker.start()
        expect(page.locator("a.machine.normal")).to_be_visible()

        first_run.close()
        expect(page.locator(".notice.blind")).to_contain_text("This page is out of date")
        with Client(broker.port) as client:
            agents_on(client).alarm("pump")
            client.flush()
        with console(urlsplit(address).port):
            expect(page.locator("a.machine.alarm")).to_contain_text("bearing_temp is 7.9 above expected.")
            expect(page.locator(".notice")).to_have_count(0)
