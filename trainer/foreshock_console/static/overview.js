import { badge, byId, element, keepFresh, keyed, redraw, request, scoreBar, setTitle } from "./page.js";

const REFRESH_MS = 500;
const ROWS_AT_A_TIME = 1000;
const COUNTED = {
  alarm: "in alarm",
  blind: "not watched",
  caution: "to check",
  shelved: "shelved",
  idle: "idle",
  normal: "normal",
};

let limit = ROWS_AT_A_TIME;
const refresh = keepFresh(() => request("overview", { search: byId("search").value.trim(), limit }), show, REFRESH_MS);
byId("search").addEventListener("input", refresh);
byId("more").addEventListener("click", () => {
  limit += ROWS_AT_A_TIME;
  refresh();
});

function show({ assets, counts, found, notices, prefix }) {
  const levels = Object.keys(COUNTED).filter((level) => counts[level]);
  const isBlind = notices.some((notice) => notice.level === "blind");
  const headline = headlineFor(counts, isBlind);
  document.querySelector("main").hidden = false;
  redraw(byId("headline"), headline, (text) => text);
  setTitle(isBlind && !counts.alarm ? "blind" : levels[0], headline);
  redraw(byId("counts"), counts, () =>
    levels.map((level) => badge(level, `${counts[level].toLocaleString()} ${COUNTED[level]}`)),
  );

  byId("list").hidden = !found;
  byId("empty").hidden = found > 0;
  byId("search").hidden = !levels.length;
  redraw(byId("empty"), levels.length > 0, (any) =>
    any
      ? "No machine has such a name."
      : `Machines appear here once an agent publishes under ${prefix}/ on this broker. If one is running, check ` +
        "--topic-prefix, and that the broker lets the console's login read those topics.",
  );
  byId("more").hidden = found <= assets.length;
  byId("more").textContent = `Show more (${(found - assets.length).toLocaleString()} left)`;

  const rows = keyed(byId("machines"), assets.map((asset) => asset.name), emptyRow);
  assets.forEach((asset, index) => fillRow(rows[index], asset));
}

function headlineFor(counts, isBlind) {
  const needy = (counts.alarm ?? 0) + (counts.blind ?? 0) + (counts.caution ?? 0);
  if (needy) return needy === 1 ? "1 machine needs you" : `${needy.toLocaleString()} machines need you`;
  if (isBlind) return "The site cannot be seen whole";
  return Object.keys(counts).length ? "No machine needs you" : "No machines yet";
}

function emptyRow(name) {
  const cells = ["state", "name", "why", "score", "left"].map((cell) => element("span", cell));
  const row = element("a", "", ...cells);
  cells[1].append(name);
  row.href = `asset?${new URLSearchParams({ name })}`;
  return row;
}

function fillRow(row, { level, label, standing, health, why, score, ratio, left }) {
  const [state, , reason, bar, time] = row.children;
  if (row.className !== `machine ${level}`) row.className = `machine ${level}`;
  redraw(state, [level, label], () => badge(level, label));
  redraw(reason, [why, standing, health], () => {
    const more = [standing && `In alarm ${standing}`, health].filter(Boolean).join(" · ");
    return [why, more && element("small", "", more)];
  });
  redraw(bar, [score, ratio], () => score && scoreBar(score, ratio));
  redraw(time, [left, level], () => {
    if (left) return [element("strong", "", left[0]), element("small", "", left[1])];
    return level === "alarm" && element("small", "unknown", "No estimate");
  });
}
