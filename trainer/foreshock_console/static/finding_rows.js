// A finding as a row of the work list, and as entries of a log.

import { answerButton, findingButtons } from "./answers.js";
import { badge, element, joined, keyed, link, moment, redraw } from "./page.js";

const SEVERITIES = { danger: "Danger", alert: "Alert", notice: "Notice" };
const CELLS = ["state", "name", "why", "amount", "age", "who", "buttons"];

// Colour is for what still stands.
export function toneOf({ status, severity }) {
  return ["shelved", "ended"].includes(status) ? status : severity;
}

export function severityBadge(finding) {
  const made = badge(finding.severity, SEVERITIES[finding.severity]);
  made.className = `badge ${toneOf(finding)}`;
  return made;
}

export const findingLink = ({ asset, id }, ...children) => link("finding", { name: asset, id }, ...children);
export const criticality = (row) => row.criticality && `${row.criticality} criticality`;
export const owner = ({ acknowledged_by }) => (acknowledged_by === null ? null : acknowledged_by || "Someone");
export const shelveEnd = ({ shelved_until, clock }) => shelved_until != null && `until ${moment(shelved_until, clock)}`;

// On a machine's own page a row has all its buttons, and need not name the machine.
export function showFindings(parent, findings, page, isOwnPage = false) {
  const emptyRow = () => element("div", "", ...CELLS.map((cell) => element("div", cell)));
  const rows = keyed(parent, findings.map(({ asset, id }) => `${asset}/${id}`), emptyRow);
  findings.forEach((finding, index) => fillRow(rows[index], finding, page, isOwnPage));
}

function fillRow(row, finding, page, isOwnPage) {
  const [state, name, why, amount, age, who, buttons] = row.children;
  const { asset, part, description, area, status, advice, machine, left, work_order, useful, what } = finding;
  row.className = `finding ${toneOf(finding)} ${status}`;
  redraw(state, [finding.severity, status], () => severityBadge(finding));
  redraw(name, [part, description, area, finding.criticality, what], () => {
    if (isOwnPage) return findingLink(finding, part ?? what);
    const about = joined(description, area, criticality(finding));
    return [findingLink(finding, asset), part && element("div", "", part), about && element("small", "", about)];
  });
  redraw(why, [finding.why, advice, machine], () => [
    finding.why,
    machine && badge(machine.level, machine.label),
    advice && element("small", "", advice),
  ]);
  redraw(amount, finding.amount, (text) => text);
  redraw(age, [finding.age, left, finding.ending], () => {
    if (finding.ending) return [moment(finding.until, finding.clock), element("small", "", finding.ending)];
    return [`for ${finding.age}`, left && element("small", "", `about ${left[0]} left`)];
  });
  redraw(who, [finding.acknowledged_by, work_order, finding.shelved_until], () => [
    owner(finding) ?? (status !== "shelved" && answerButton("acknowledge", finding, page)),
    status === "shelved" && element("small", "", `Shelved ${shelveEnd(finding)}`),
    work_order && element("small", "", `Work order ${work_order}`),
  ]);
  if (isOwnPage) redraw(buttons, [status, useful, page.no_commands], () => findingButtons(finding, page));
}

export function deed({ at, text, note, outcome, remark, shelved_until }, clock) {
  const end = shelveEnd({ shelved_until, clock });
  return element(
    "div",
    "deed",
    end ? `${text.slice(0, -1)}, ${end}.` : text,
    note && element("q", "", note),
    remark && element("small", outcome, outcome === "failed" ? `◆ ${remark}` : remark),
    element("small", "", moment(at)),
  );
}

export function step({ label, severity, text, time }, clock) {
  const heading = element("strong", "", joined(label, SEVERITIES[severity]));
  return [heading, text && element("p", "", text), element("small", "", moment(time, clock))];
}
