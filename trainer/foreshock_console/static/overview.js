import { ask } from "./answers.js";
import { criticality, shelveEnd, showFindings } from "./finding_rows.js";
import { badge, byId, element, joined, keepFresh, keyed, link, redraw, request, scoreBar, setTitle } from "./page.js";

const REFRESH_MS = 500;
const ROWS_AT_A_TIME = 200;
const FILTERS = ["search", "area", "state", "severity"];
const COUNTED = {
  alarm: "in alarm",
  blind: "not watched",
  caution: "to check",
  shelved: "shelved",
  idle: "idle",
  normal: "normal",
};

// The address holds the filter, so that it can be reloaded, bookmarked and sent on.
const query = new URLSearchParams(location.search);
const page = { refresh: keepFresh(load, show, REFRESH_MS) };
showAreas([]);
showFilter();
for (const name of FILTERS) byId(name).addEventListener("input", () => change({ [name]: byId(name).value, limit: "" }));
byId("more").addEventListener("click", () => change({ limit: limit() + ROWS_AT_A_TIME }));
byId("acknowledge-ended").addEventListener("click", () => ask("acknowledge", page.ended, page));
byId("clear").addEventListener("click", () => {
  change(Object.fromEntries(FILTERS.map((name) => [name, ""])));
  showFilter();
});

function limit() {
  return Number(query.get("limit")) || ROWS_AT_A_TIME;
}

function load() {
  sessionStorage.setItem("filter", query);
  return request("overview", { ...Object.fromEntries(query), limit: limit() });
}

function change(fields) {
  for (const [name, value] of Object.entries(fields)) {
    if (value) query.set(name, value);
    else query.delete(name);
  }
  history.replaceState(null, "", location.pathname + (query.size ? `?${query}` : ""));
  page.refresh();
}

function showFilter() {
  for (const name of FILTERS) byId(name).value = query.get(name) ?? "";
}

function showAreas(areas) {
  const chosen = query.get("area");
  const offered = !chosen || areas.includes(chosen) ? areas : [...areas, chosen];
  byId("area").hidden = !offered.length;
  redraw(byId("area"), offered, () => [
    new Option("Any area", ""),
    ...offered.map((area) => new Option(area, area, false, area === chosen)),
  ]);
}

function show(data) {
  Object.assign(page, data);
  const { assets, counts, found, findings, findings_found, ended, ended_found, notices, prefix } = data;
  const levels = Object.keys(COUNTED).filter((level) => counts[level]);
  const isBlind = notices.some((notice) => notice.level === "blind");
  const isFiltered = FILTERS.some((name) => query.get(name));
  const headline = headlineFor(data, isBlind);
  redraw(byId("headline"), headline, (text) => text);
  setTitle(isBlind && !counts.alarm ? "blind" : levels[0], headline);
  redraw(byId("counts"), counts, () =>
    levels.map((level) => badge(level, `${counts[level].toLocaleString()} ${COUNTED[level]}`)),
  );
  showAreas(data.areas);
  byId("filters").hidden = byId("work").hidden = !levels.length;
  byId("clear").hidden = !isFiltered;
  byId("export").search = query;

  showTitle("findings-title", "Open findings", findings, findings_found);
  showFindings(byId("findings"), findings, page);
  byId("no-findings").hidden = findings_found > 0;
  redraw(byId("no-findings"), [isFiltered, counts.blind], () => {
    if (isFiltered) return "None matches the filter.";
    return counts.blind ? "None is known, but not every machine is being watched." : "None.";
  });
  byId("unseen").hidden = !ended_found;
  showTitle("ended-title", "Ended before anyone saw them", ended, ended_found);
  showFindings(byId("ended"), ended, page);

  showTitle("machines-title", "Machines", assets, found);
  byId("list").hidden = !found;
  byId("empty").hidden = found > 0;
  redraw(byId("empty"), levels.length > 0, (any) =>
    any
      ? "None matches the filter."
      : `Machines appear here once an agent publishes under ${prefix}/ on this broker. If one is running, check ` +
        "--topic-prefix, and that the broker lets the console's login read those topics.",
  );
  byId("more").hidden = Math.max(found, findings_found, ended_found) <= limit();
  const rows = keyed(byId("machines"), assets.map((asset) => asset.name), emptyRow);
  assets.forEach((asset, index) => fillRow(rows[index], asset));
}

function showTitle(id, title, shown, found) {
  const count = shown.length < found ? `${shown.length} of ${found.toLocaleString()}` : found;
  redraw(byId(id), count, () => (found ? `${title} (${count})` : title));
}

function headlineFor({ needy, counts }, isBlind) {
  if (needy) return needy === 1 ? "1 machine needs you" : `${needy.toLocaleString()} machines need you`;
  if (isBlind) return "The site cannot be seen whole";
  return Object.keys(counts).length ? "No machine needs you" : "No machines yet";
}

function emptyRow(name) {
  return link("asset", { name }, ...["state", "name", "why", "score", "left"].map((cell) => element("span", cell)));
}

function fillRow(row, asset) {
  const { name, level, label, standing, health, health_level, why, score, ratio, left, description, area } = asset;
  const [state, title, reason, bar, time] = row.children;
  if (row.className !== `machine ${level}`) row.className = `machine ${level}`;
  redraw(state, [level, label], () => badge(level, label));
  const about = joined(description, area, criticality(asset));
  redraw(title, about, () => [name, about && element("small", "", about)]);
  redraw(reason, [why, standing, health, asset.shelved_until], () => {
    const shelve = shelveEnd(asset);
    const more = joined(standing && `In alarm ${standing}`, shelve && `Shelved ${shelve}`);
    return [why, (more || health) && element("small", "", more, " ", health && badge(health_level, health))];
  });
  redraw(bar, [score, ratio], () => score && scoreBar(score, ratio));
  redraw(time, [left], () => left && [element("strong", "", left[0]), element("small", "", left[1])]);
}
