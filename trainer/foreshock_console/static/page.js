// What both screens share. Text from the plant only ever becomes text nodes.

// Each level has a shape of its own, so that none depends on colour.
const MARKS = { alarm: "▲", blind: "✕", caution: "◆", shelved: "■", idle: "○", normal: "●" };
const PATIENCE_MS = 5000;
const LOST = {
  level: "blind",
  title: "No connection to the console. This page is out of date.",
  details: ["Check the network, and that foreshock console is running."],
};

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

export function badge(level, label) {
  const mark = element("span", "mark", MARKS[level]);
  mark.ariaHidden = true;
  return element("span", `badge ${level}`, mark, label);
}

// Rebuilds only what has changed, so that a click or a selection survives a refresh.
const drawnFrom = new WeakMap();
export function redraw(parent, data, build) {
  const signature = JSON.stringify(data);
  if (drawnFrom.get(parent) === signature) return;
  drawnFrom.set(parent, signature);
  parent.replaceChildren(...[build(data)].flat().filter(Boolean));
}

// Keeps one lasting child of `parent` for each key, in this order, and returns them.
const childrenByKey = new WeakMap();
export function keyed(parent, keys, make) {
  const before = childrenByKey.get(parent) ?? new Map();
  const now = new Map(keys.map((key) => [key, before.get(key) ?? make(key)]));
  for (const [key, child] of before) if (!now.has(key)) child.remove();
  let next = parent.firstChild;
  for (const child of now.values()) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
  childrenByKey.set(parent, now);
  return [...now.values()];
}

// The threshold stands at the middle of the bar.
export function scoreBar(score, ratio) {
  const fill = element("i");
  fill.style.width = `${Math.min(ratio, 2) * 50}%`;
  return [element("span", "bar", fill), element("span", "figures", score.join(" / "))];
}

export function moment(time, clock = "utc") {
  if (clock === "counter") return `cycle ${time}`;
  return new Date(time * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
}

export async function request(path, query, body) {
  const post = { method: "POST", body: JSON.stringify(body), headers: { "X-Foreshock-Console": "1" } };
  // Built on the origin, since fetch refuses an address that holds a login.
  const address = new URL(`api/${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), ...(body && post) });
  return response.json();
}

// Shows `load()` again and again. Returns a function that does so at once.
export function keepFresh(load, show, intervalMs) {
  let timer;
  let newest = 0;
  async function refresh() {
    clearTimeout(timer);
    const mine = ++newest;
    const data = await load().catch(() => null);
    if (mine !== newest) return;
    timer = setTimeout(refresh, intervalMs);
    document.body.classList.toggle("stale", !data);
    redraw(byId("notices"), data?.notices ?? [LOST], (notices) => notices.map(notice));
    if (!data) {
      document.title = "✕ No connection · Foreshock";
      return;
    }
    const now = new Date().toLocaleTimeString([], { hourCycle: "h23", timeZoneName: "short" });
    byId("pulse").textContent = `Updated ${now}`;
    show(data);
  }
  document.addEventListener("visibilitychange", refresh);
  queueMicrotask(refresh);
  return refresh;
}

// A tab in the background still shows that something is wrong.
export function setTitle(level, text) {
  document.title = `${["alarm", "blind", "caution"].includes(level) ? `${MARKS[level]} ` : ""}${text} · Foreshock`;
}

function notice({ level, title, details }) {
  const lines = details.map((text) => element("p", "", text));
  const heading = element("strong", "", `${MARKS[level]} ${title}`);
  // Only what blinds the console may push the alarms down the screen.
  if (level === "blind" || !details.length) return element("div", `notice ${level}`, heading, ...lines);
  return element("details", `notice ${level}`, element("summary", "", heading), ...lines);
}
