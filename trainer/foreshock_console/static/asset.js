import { discard, drawScore, drawSensor, drawTimeLeft } from "./charts.js";
import { ask, showOutcome } from "./commands.js";
import { badge, byId, element, keepFresh, keyed, moment, redraw, request, scoreBar, setTitle } from "./page.js";

const REFRESH_MS = 1000;
const ENTRIES_AT_FIRST = 6;

const name = new URLSearchParams(location.search).get("name") ?? "";
// `sensors` is null until the console has chosen them. It chooses afresh for each new alarm.
const view = { span: "", sensors: null, zoom: null, dragging: false, entries: ENTRIES_AT_FIRST };
let asset = null;

const refresh = keepFresh(load, show, REFRESH_MS);
const spans = document.querySelectorAll("[data-span]");
for (const button of spans) button.addEventListener("click", () => chooseSpan(button));
byId("unzoom").addEventListener("click", () => zoom(null));
byId("difference").addEventListener("change", showCharts);
for (const button of byId("commands").children) button.addEventListener("click", () => act(button.dataset.action));
addEventListener("pointerdown", (event) => (view.dragging = Boolean(event.target.closest(".chart"))), true);
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (view.dragging = false), true);

function load() {
  const sensors = view.sensors ? ["", ...view.sensors].map((sensor) => ["sensor", sensor]) : [];
  return request("asset", [["name", name], ["span", view.span], ...sensors]);
}

function show(data) {
  byId("missing").hidden = !data.error;
  document.querySelector("main").hidden = Boolean(data.error);
  if (data.error) {
    byId("missing").textContent = `${name}: ${data.error}`;
    return;
  }
  const isNewAlarm = asset && data.alarm_id && data.alarm_id !== asset.alarm_id;
  if (isNewAlarm) view.sensors = null;
  else if (data.charted.length) view.sensors ??= data.charted.map(([sensor]) => sensor);
  asset = data;
  showSummary();
  showCharts();
  showSensors();
  showLog();
  showOutcome(asset.log);
}

function showSummary() {
  const { level, label, why, remarks, standing, score, ratio, left, p_failure, now, clock, agent } = asset;
  setTitle(level, `${name}: ${label}`);
  byId("summary").className = `card ${level}`;
  redraw(byId("name"), name, () => name);
  redraw(byId("state"), [level, label, standing], () => [badge(level, label), element("span", "quiet", standing)]);
  redraw(byId("why"), why, () => why || "It is running as expected.");
  redraw(byId("remarks"), remarks, () => remarks.map((text) => element("p", "", text)));

  const fact = (term, ...parts) => element("div", "", element("dt", "", term), element("dd", "", ...parts));
  const chance = p_failure === null ? "" : `${Math.round(100 * p_failure)}% chance of failing soon`;
  redraw(byId("facts"), [score, ratio, left, chance, now, agent], () => [
    left && fact("Time left", element("strong", "", left[0]), element("small", "", `Likely ${left[1]}`), element("small", "", chance)),
    score && fact("Score / threshold", element("span", "score", ...scoreBar(score, ratio))),
    now !== null && fact("Newest sample", moment(now, clock), agent && element("small", "", `Agent ${agent}`)),
  ]);

  const offered = { shelve: !asset.shelved, unshelve: asset.shelved, forget: false };
  for (const button of byId("commands").children) {
    const action = button.dataset.action;
    button.hidden = asset.can_forget ? action !== "forget" : offered[action] === false;
    button.disabled = Boolean(asset.no_commands) && !asset.can_forget;
  }
  redraw(byId("no-commands"), [asset.no_commands], () => !asset.can_forget && asset.no_commands);
}

async function act(action) {
  if (action !== "forget") return ask(action, { action, alarm_id: asset.alarm_id }, asset, refresh);
  await request("forget", { name }, {});
  location.assign("./");
}

function chooseSpan(chosen) {
  for (const button of spans) button.ariaPressed = button === chosen;
  Object.assign(view, { span: chosen.dataset.span, zoom: null });
  refresh();
}

function zoom(range) {
  view.zoom = range;
  showCharts();
}

function showCharts() {
  const { charted, scores, rul, clock, log } = asset;
  const times = [scores, ...charted.map(([, columns]) => columns)].flatMap(({ time }) => time);
  const period = times.length ? [Math.min(...times), Math.max(...times)] : Array(2).fill(asset.now ?? Date.now() / 1000);
  const frame = {
    clock,
    period,
    zoom: view.zoom,
    alarms: log.filter((entry) => entry.id && (entry.until ?? Infinity) >= period[0]).map(({ time, until }) => ({ time, until })),
    isDragging: () => view.dragging,
    asDifference: byId("difference").checked,
    onZoom: zoom,
  };
  byId("unzoom").hidden = !view.zoom;
  for (const button of document.querySelectorAll(".dated")) button.hidden = clock === "counter";
  byId("no-sensors").hidden = asset.has_sensors;

  const drawable = charted.filter(([, { value }]) => asset.has_sensors || value.some((each) => each !== null));
  const before = [...byId("sensor-charts").children];
  const figures = keyed(byId("sensor-charts"), drawable.map(([sensor]) => sensor), (sensor) =>
    element("figure", "", element("figcaption", "", sensor), element("div", "chart")),
  );
  for (const figure of before) if (!figure.isConnected) discard(figure.lastChild);
  drawable.forEach(([, columns], index) => drawSensor(figures[index].lastChild, columns, frame));
  drawScore(byId("score-chart"), scores, frame);
  byId("rul").hidden = rul.median.every((each) => each === null);
  if (byId("rul").hidden) return;
  byId("rul-unit").textContent = `in ${drawTimeLeft(byId("rul-chart"), rul, frame)}, with its 80% interval`;
}

function showSensors() {
  byId("sensor-list").hidden = !asset.sensors.length;
  const rows = keyed(byId("sensors"), asset.sensors.map((sensor) => sensor.name), emptySensorRow);
  asset.sensors.forEach(({ name: sensor, value, expected, band, outside }, index) => {
    const [, actual, normal] = rows[index].children;
    rows[index].querySelector("input").checked = (view.sensors ?? []).includes(sensor);
    actual.className = outside && "outside";
    redraw(actual, [value, outside], () => [value || "none", outside && element("small", "", outside)]);
    redraw(normal, [expected, band], () => [expected, element("small", "", band)]);
  });
}

function emptySensorRow(sensor) {
  const box = Object.assign(element("input"), { type: "checkbox" });
  box.addEventListener("change", () => {
    const others = (view.sensors ?? []).filter((each) => each !== sensor);
    view.sensors = box.checked ? [sensor, ...others] : others;
    refresh();
  });
  return element("tr", "", element("td", "", element("label", "", box, breakable(sensor))), element("td"), element("td"));
}

// A long tag name wraps between its words.
function breakable(tag) {
  return element("span", "", ...tag.split(/(?<=[_./])/).flatMap((part) => [part, element("wbr")]));
}

function showLog() {
  const { log, no_commands } = asset;
  redraw(byId("log"), [log, no_commands, view.entries], () => {
    if (!log.length) return element("li", "quiet", "None since the console began to listen.");
    const older = element("button", "", `Show ${log.length - view.entries} older`);
    older.addEventListener("click", () => {
      view.entries = Infinity;
      showLog();
    });
    return [...log.slice(0, view.entries).map(logEntry), log.length > view.entries && element("li", "", older)];
  });
}

function logEntry({ id, time, standing, what, ending, useful, actions }) {
  const deeds = actions.map(({ at, text, note, outcome, remark }) =>
    element(
      "div",
      "deed",
      text,
      note && element("q", "", note),
      remark && element("small", outcome, outcome === "failed" ? `◆ ${remark}` : remark),
      element("small", "", moment(at)),
    ),
  );
  if (!id) return element("li", "", ...deeds);
  return element(
    "li",
    "",
    element("strong", "", what),
    element("small", "", `${moment(time, asset.clock)} · `, standing ? badge("alarm", ending) : ending),
    ...deeds,
    element("div", "labels", labelButton(id, true, useful), labelButton(id, false, useful)),
  );
}

function labelButton(alarmId, useful, given) {
  const button = element("button", "", given === useful && "✓ ", useful ? "Useful" : "False alarm");
  button.ariaPressed = given === useful;
  button.disabled = Boolean(asset.no_commands);
  const command = { action: "label", alarm_id: alarmId, useful };
  button.addEventListener("click", () => ask(useful ? "useful" : "false", command, asset, refresh));
  return button;
}
