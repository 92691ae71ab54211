import { answerButton } from "./answers.js";
import { chartPanel } from "./chart_panel.js";
import { drawScore, drawTimeLeft } from "./charts.js";
import { criticality, deed, findingLink, shelveEnd, showFindings } from "./finding_rows.js";
import {
  badge, button, byId, element, fact, joined, keepFresh, keyed, moment, redraw, request, scoreBar, setTitle,
} from "./page.js";

const REFRESH_MS = 1000;
const ENTRIES_AT_FIRST = 6;

const name = new URLSearchParams(location.search).get("name") ?? "";
// `sensors` is null until the user has chosen some. Until then, and for each new finding, the console chooses.
const choice = { sensors: null, entries: ENTRIES_AT_FIRST };
const page = { refresh: keepFresh(load, show, REFRESH_MS) };
const panel = chartPanel(page.refresh, showCharts);
let asset = null;

function load() {
  const sensors = choice.sensors ? ["", ...choice.sensors].map((sensor) => ["sensor", sensor]) : [];
  return request("asset", [["name", name], ["span", panel.view.span], ...sensors]);
}

function show(data) {
  const hasNewFinding = asset && data.findings.some(({ id }) => !asset.findings.some((known) => known.id === id));
  if (hasNewFinding) choice.sensors = null;
  else if (data.charted.length) choice.sensors ??= data.charted.map(([sensor]) => sensor);
  asset = data;
  Object.assign(page, { user: data.user, no_commands: data.no_commands });
  showSummary();
  showMachineButtons();
  showFindings(byId("findings"), asset.findings, page, true);
  showCharts();
  showSensors();
  showBundle();
  showLog();
}

function showSummary() {
  const { level, label, why, remarks, standing, score, ratio, left, p_failure, now, clock, agent } = asset;
  const { health, health_level } = asset;
  setTitle(level, `${name}: ${label}`);
  byId("summary").className = `card ${level}`;
  redraw(byId("name"), name, () => name);
  redraw(byId("state"), [level, label, standing, health], () => [
    badge(level, label),
    standing && element("span", "quiet", standing),
    health && badge(health_level, health),
  ]);
  redraw(byId("about"), joined(asset.description, asset.area, criticality(asset)), (text) => text);
  redraw(byId("why"), why, () => why || "It is running as expected.");
  redraw(byId("remarks"), remarks, () => remarks.map((text) => element("p", "", text)));

  const chance = p_failure === null ? "" : `${Math.round(100 * p_failure)}% chance of failing soon`;
  const shelve = shelveEnd(asset);
  const small = (text) => element("small", "", text);
  redraw(byId("facts"), [score, ratio, left, chance, now, agent, shelve], () => [
    left && fact("Time left", element("strong", "", left[0]), small(`Likely ${left[1]}`), small(chance)),
    shelve && fact("Shelved", shelve),
    score && fact("Score / threshold", element("span", "score", ...scoreBar(score, ratio))),
    now !== null && fact("Newest sample", moment(now, clock), agent && small(`Agent ${agent}`)),
  ]);
}

// A finding has buttons of its own. These are for the machine as a whole.
function showMachineButtons() {
  const { findings, shelved, knows_findings, can_forget, no_commands, clock } = asset;
  const isShelvedWhole = shelved && !findings.some(({ status }) => status === "shelved");
  const needsAnswer = findings.some(({ severity }) => severity !== "notice");
  const kinds = [];
  if (isShelvedWhole) kinds.push("unshelve");
  else if (!needsAnswer) kinds.push("shelve");
  if (!needsAnswer) kinds.push("repaired");
  if (!needsAnswer && (!knows_findings || isShelvedWhole)) kinds.push("accept");
  redraw(byId("commands"), [kinds, can_forget, no_commands], () => {
    if (can_forget) return button("Remove from the console", forget);
    return kinds.map((kind) => answerButton(kind, { asset: name, what: "the whole machine", clock }, page));
  });
  redraw(byId("no-commands"), [no_commands, can_forget], () => !can_forget && no_commands);
}

async function forget() {
  await request("forget", { name }, {});
  location.assign("./");
}

function showCharts() {
  const { scores, rul, log } = asset;
  const frame = panel.show(asset, log.filter((entry) => entry.id));
  byId("score").hidden = !scores.time.length;
  if (!byId("score").hidden) drawScore(byId("score-chart"), scores, frame);
  byId("rul").hidden = rul.median.every((each) => each === null);
  if (byId("rul").hidden) return;
  byId("rul-unit").textContent = `in ${drawTimeLeft(byId("rul-chart"), rul, frame)}, with its 80% interval`;
}

function showSensors() {
  const { sensors, sensors_time, clock } = asset;
  byId("sensor-list").hidden = !sensors.length;
  const age = sensors_time === null ? "As of the findings' last messages" : `As of ${moment(sensors_time, clock)}`;
  redraw(byId("sensors-time"), sensors.some(({ value }) => value) ? age : "No present values", (text) => text);
  const rows = keyed(byId("sensors"), sensors.map((sensor) => sensor.name), emptySensorRow);
  sensors.forEach(({ name: sensor, description, units, value, expected, band, outside }, index) => {
    const [title, actual, normal] = rows[index].children;
    const withUnits = (number) => (number && units ? `${number} ${units}` : number);
    rows[index].querySelector("input").checked = (choice.sensors ?? []).includes(sensor);
    actual.className = outside && "outside";
    redraw(title.querySelector("small"), description, (text) => text);
    redraw(actual, [value, units, outside], () => [withUnits(value) || "none", outside && element("small", "", outside)]);
    redraw(normal, [expected, units, band], () => [withUnits(expected), element("small", "", band)]);
  });
}

function emptySensorRow(sensor) {
  const box = Object.assign(element("input"), { type: "checkbox" });
  box.addEventListener("change", () => {
    const others = (choice.sensors ?? []).filter((each) => each !== sensor);
    choice.sensors = box.checked ? [sensor, ...others] : others;
    page.refresh();
  });
  // A long tag name wraps between its words.
  const words = sensor.split(/(?<=[_./])/).flatMap((word) => [word, element("wbr")]);
  const label = element("label", "", box, element("span", "", ...words, element("small")));
  return element("tr", "", element("td", "", label), element("td"), element("td"));
}

function showBundle() {
  const { bundle, clock } = asset;
  byId("bundle").hidden = !bundle;
  if (!bundle) return;
  redraw(byId("bundle-facts"), bundle, ({ model, trained, trained_from, trained_to, verdict, deployed, deployed_by }) => [
    fact("Model", model),
    trained !== null && fact("Trained", moment(trained)),
    trained_to !== null && fact("On the rows", `${moment(trained_from, clock)} to ${moment(trained_to, clock)}`),
    verdict && fact("Verdict", verdict),
    fact("Deployed", deployed === null ? "In the agent's settings" : joined(moment(deployed), deployed_by)),
  ]);
}

function showLog() {
  const { log, no_commands } = asset;
  redraw(byId("log"), [log, no_commands, choice.entries], () => {
    if (!log.length) return element("li", "quiet", "None since the console began to listen.");
    const older = button(`Show ${log.length - choice.entries} older`, () => {
      choice.entries = Infinity;
      showLog();
    });
    return [...log.slice(0, choice.entries).map(logEntry), log.length > choice.entries && element("li", "", older)];
  });
}

function logEntry(entry) {
  const { id, time, standing, what, part, first_said, steps, ending, actions } = entry;
  const deeds = actions.map((action) => deed(action, asset.clock));
  if (!id) return element("li", "", ...deeds);
  const finding = { ...entry, asset: name, clock: asset.clock };
  const later = steps.length > 1 && `${steps.length - 1} later ${steps.length > 2 ? "steps" : "step"}`;
  const labels = ["useful", "false"].map((kind) => answerButton(kind, finding, page));
  return element(
    "li",
    "",
    findingLink(finding, element("strong", "", joined(part, what))),
    element("p", "", first_said),
    element("small", "", joined(moment(time, asset.clock), later, ending)),
    ...deeds,
    !standing && element("div", "labels", ...labels),
  );
}
