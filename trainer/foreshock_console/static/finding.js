import { answerButton, findingButtons } from "./answers.js";
import { chartPanel, keyedFigures } from "./chart_panel.js";
import { drawSpectrum } from "./charts.js";
import { criticality, deed, findingLink, owner, severityBadge, shelveEnd, step, toneOf } from "./finding_rows.js";
import { badge, byId, element, fact, joined, keepFresh, link, moment, redraw, request, setTitle } from "./page.js";

const REFRESH_MS = 1000;
const SPECTRA = { envelope: "envelope spectrum, as depth of modulation", spectrum: "spectrum, in g" };

const address = Object.fromEntries(new URLSearchParams(location.search));
const load = () => request("finding", { ...address, span: panel.view.span });
const page = { refresh: keepFresh(load, show, REFRESH_MS) };
const panel = chartPanel(page.refresh, showCharts);
let finding = null;

function show(data) {
  finding = data;
  Object.assign(page, { user: data.user, no_commands: data.no_commands });
  showSummary();
  showButtons();
  showCharts();
  showSpectra();
  redraw(byId("log"), finding.history, (history) =>
    history.map((each) => element("li", "", ...(each.label ? step(each, finding.clock) : [deed(each, finding.clock)]))),
  );
}

function showSummary() {
  const { asset, part, what, why, advice, ending, machine, repair, since, age, left, work_order, clock } = finding;
  const tone = toneOf(finding);
  setTitle(tone, `${asset}: ${part ?? what}`);
  byId("summary").className = `card ${tone}`;
  redraw(byId("name"), [asset, part], () => [link("asset", { name: asset }, asset), part && `, ${part}`]);
  redraw(byId("state"), [finding.severity, tone, ending, machine], () => [
    severityBadge(finding),
    ending && element("span", "quiet", ending),
    machine && badge(machine.level, machine.label),
  ]);
  redraw(byId("about"), joined(finding.description, finding.area, criticality(finding)), (text) => text);
  redraw(byId("why"), [why, ending], () => (ending ? `When last told: ${why}` : why));
  redraw(byId("remarks"), [advice, repair], () => [!ending && advice && element("p", "", advice), repair && repairLine(repair)]);

  const shelve = shelveEnd(finding);
  const small = (text) => element("small", "", text);
  redraw(byId("facts"), [since, age, left, shelve, owner(finding), work_order], () => [
    left && fact("Time left", element("strong", "", left[0]), small(`Likely ${left[1]}`)),
    fact("Since", moment(since, clock), age && small(`for ${age}`)),
    shelve && fact("Shelved", shelve),
    fact("Who has it", owner(finding) ?? "Nobody"),
    work_order && fact("Work order", work_order),
  ]);
}

function repairLine({ worked, text, id }) {
  const later = id && findingLink({ asset: finding.asset, id }, "See the later finding.");
  return element("p", worked === false ? "failed" : "", element("strong", "", worked && "✓ ", text), " ", later);
}

function showButtons() {
  const { status, useful, acknowledged_by, work_order, no_commands } = finding;
  const signature = [status, useful, acknowledged_by, work_order, no_commands];
  redraw(byId("commands"), signature, () => [
    acknowledged_by === null && answerButton("acknowledge", finding, page),
    ...findingButtons(finding, page),
  ]);
  redraw(byId("paperwork"), signature, () => ["note", "work_order"].map((kind) => answerButton(kind, finding, page)));
  redraw(byId("no-commands"), [no_commands], () => no_commands);
}

function showCharts() {
  panel.show(finding, [{ time: finding.time, until: finding.until ?? null }]);
}

function showSpectra() {
  const charts = finding.spectra.flatMap((channel) => Object.keys(SPECTRA).map((kind) => ({ channel, kind })));
  byId("vibration").hidden = !charts.length;
  const figures = keyedFigures(byId("spectra"), charts.map(({ channel, kind }) => `${kind} ${channel.name}`));
  charts.forEach(({ channel, kind }, index) => {
    const [caption, chart] = figures[index].children;
    const marks = channel.hertz && `dotted: 1 to 4 times the ${channel.line.replace("_", " ")} frequency`;
    const about = joined(SPECTRA[kind], moment(channel.time, finding.clock), marks);
    redraw(caption, about, () => [channel.name, " ", element("span", "quiet", about)]);
    drawSpectrum(chart, channel, kind);
  });
}
