"""What the console's pages are given, through Flask's test client."""

OWN = {"X-Foreshock-Console": "1"}


def first_screen(web, **query):
    return web.get("/api/overview", query_string=query).json


def rows(web, **query):
    return {row["name"]: row for row in first_screen(web, **query)["assets"]}


def work_list(web, **query):
    return first_screen(web, **query)["findings"]


def titles(web):
    return [(notice["level"], notice["title"]) for notice in first_screen(web)["notices"]]


def page(web, name="pump", **query):
    return web.get("/api/asset", query_string={"name": name, **query}).json


def finding_page(web, finding_id="f1", name="pump"):
    return web.get("/api/finding", query_string={"name": name, "id": finding_id}).json


def press(web, action, name="pump", **fields):
    return web.post("/api/command", query_string={"name": name}, json={"action": action, **fields}, headers=OWN).json
