import { byId, keepFresh, moment, request, setTitle } from "./page.js";

const REFRESH_MS = 5000;

for (const time of document.querySelectorAll("time")) time.textContent = moment(Number(time.dataset.seconds));
byId("print").addEventListener("click", () => print());
// The report stands still, but its banners do not.
keepFresh(() => request("overview", { limit: 0 }), () => setTitle("normal", "Weekly report"), REFRESH_MS);
