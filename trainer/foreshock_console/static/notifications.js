import { byId, element, keepFresh, moment, redraw, request, setTitle, tell } from "./page.js";

const REFRESH_MS = 1000;

keepFresh(() => request("notifications"), show, REFRESH_MS);
byId("test").addEventListener("click", async () => {
  const { error } = await request("notifications/test", {}, {}).catch((failure) => ({ error: failure.title }));
  tell(error ? "failed" : "done", error ?? "A test is on its way to each receiver.");
});

function show({ receivers, address }) {
  setTitle("normal", "Notifications");
  byId("none").hidden = receivers.length > 0;
  byId("test").hidden = byId("receivers").hidden = byId("address").hidden = !receivers.length;
  redraw(byId("receivers"), receivers, () => receivers.map(receiverRow));
  redraw(byId("address"), address, () => `Links lead to ${address}. If people cannot reach that, give --public-url.`);
}

function receiverRow({ name, gets, areas, unknown_areas, waiting, delivered_at, failure }) {
  const where = areas.length ? `, from the area ${areas.join(" or ")}` : "";
  const last = delivered_at === null ? "Nothing delivered since the console started" : `✓ Last delivered ${moment(delivered_at)}`;
  return element(
    "li",
    "",
    element("strong", "", name),
    element("p", "", `Gets ${gets}${where}.`),
    element("small", "", waiting ? `${last}. ${waiting} waiting.` : `${last}.`),
    failure && element("p", "failed", `◆ Not delivered: ${failure}. The console keeps trying.`),
    unknown_areas.length > 0 && element("p", "failed", `◆ No machine is in the area ${unknown_areas.join(" or ")}. Check the tag.`),
  );
}
