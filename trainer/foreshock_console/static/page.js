// What all screens share. Text from the plant only ever becomes text nodes.

// Each level has a shape of its own, so that none depends on colour.
const MARKS = {
  ...{ danger: "▲", alert: "△", notice: "◇" },
  ...{ alarm: "▲", blind: "✕", caution: "◆", shelved: "■", idle: "○", normal: "●" },
};
const PHONE = matchMedia("(max-width: 560px)");
const OUTCOME_MS = 5000;
const PATIENCE_MS = 5000;
const LOST = {
  level: "blind",
  title: "No connection to the console. This page is out of date.",
  details: ["Check the network, and that foreshock console is running."],
};
const SIGNED_OUT = {
  level: "blind",
  title: "The console's password has changed. This page is out of date.",
  details: ["Reload the page, and give the new password."],
};
const REFUSED = { level: "blind", title: "The console refuses this page. It is out of date." };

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

export function link(path, query, ...children) {
  return Object.assign(element("a", "", ...children), { href: `${path}?${new URLSearchParams(query)}` });
}

export function button(label, onClick, className = "") {
  const made = element("button", className, label);
  made.addEventListener("click", onClick);
  return made;
}

export const fact = (term, ...parts) => element("div", "", element("dt", "", term), element("dd", "", ...parts));
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

// Rejects with the banner that says what went wrong.
export async function request(path, query, body) {
  const post = { method: "POST", body: JSON.stringify(body), headers: { "X-Foreshock-Console": "1" } };
  // Built on the origin, since fetch refuses an address that holds a login.
  const address = new URL(`api/${path}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), ...(body && post) }).catch(lost);
  if (response.status === 401) throw SIGNED_OUT;
  if (response.status === 403) throw { ...REFUSED, details: [await response.text()] };
  return response.json().catch(lost);
}

function lost() {
  throw LOST;
}

// Shows `load()` again and again. Returns a function that does so at once.
export function keepFresh(load, show, intervalMs) {
  let timer;
  let newest = 0;
  async function refresh() {
    clearTimeout(timer);
    const mine = ++newest;
    const data = await load().catch((failure) => ({ failure }));
    if (mine !== newest) return;
    // Each further try would make the browser ask for the password again.
    if (data.failure !== SIGNED_OUT) timer = setTimeout(refresh, intervalMs);
    document.body.classList.toggle("stale", Boolean(data.failure));
    showNotices(data.failure ? [data.failure] : data.notices);
    if (data.failure) {
      document.title = "✕ Out of date · Foreshock";
      return;
    }
    const now = new Date().toLocaleTimeString([], { hourCycle: "h23", timeZoneName: "short" });
    byId("pulse").textContent = `Updated ${now}`;
    byId("missing").hidden = !data.error;
    byId("missing").textContent = data.error ?? "";
    document.querySelector("main").hidden = Boolean(data.error);
    if (!data.error) show(data);
    restoreScroll();
  }
  document.addEventListener("visibilitychange", refresh);
  queueMicrotask(refresh);
  return refresh;
}

// The browser restores the position before there is anything to scroll, so the page does it once it is filled.
const scrollKey = () => `scroll ${location.href}`;
const isReturning = ["reload", "back_forward"].includes(performance.getEntriesByType("navigation")[0]?.type);
let scrollToRestore = isReturning ? sessionStorage.getItem(scrollKey()) : null;
addEventListener("pagehide", () => sessionStorage.setItem(scrollKey(), scrollToRestore ?? scrollY));

function restoreScroll() {
  if (scrollToRestore !== null) scrollTo(0, Number(scrollToRestore));
  scrollToRestore = null;
}

// The way back leads to the list as it was filtered.
byId("home").search = sessionStorage.getItem("filter") ?? "";

// A tab in the background still shows that something is wrong.
export function setTitle(level, text) {
  const mark = ["alarm", "danger", "alert", "blind", "caution"].includes(level) ? `${MARKS[level]} ` : "";
  document.title = `${mark}${text} · Foreshock`;
}

// On a phone only the first banner shows, folded to its title, until the others are asked for.
function showNotices(notices) {
  const banners = keyed(byId("notices"), notices.map((_, index) => index), () => element("details"));
  notices.forEach(({ level, title, details }, index) => {
    const banner = banners[index];
    if (banner.dataset.title !== title) banner.open = level === "blind" && !PHONE.matches;
    banner.dataset.title = title;
    banner.className = `banner ${level}${details.length ? "" : " bare"}`;
    redraw(banner, [title, details], () => [
      element("summary", "", element("strong", "", `${MARKS[level]} ${title}`)),
      ...details.map((text) => element("p", "", text)),
    ]);
  });
  const others = notices.length - 1;
  byId("more-notices").hidden = others < 1;
  const isUnfolded = byId("banners").classList.contains("unfolded");
  byId("more-notices").textContent = isUnfolded ? "Show fewer" : `${others} more ${others > 1 ? "warnings" : "warning"}`;
}
byId("more-notices").addEventListener("click", () => byId("banners").classList.toggle("unfolded"));

// A line at the foot of the window, which says what came of the last button.
let outcomeTimer;
export function tell(outcome, words) {
  const marks = { done: "✓ ", failed: "◆ ", waiting: "" };
  byId("outcome").replaceChildren(element("span", outcome, marks[outcome] + words));
  byId("outcome").onclick = () => byId("outcome").replaceChildren();
  clearTimeout(outcomeTimer);
  if (outcome === "done") outcomeTimer = setTimeout(byId("outcome").onclick, OUTCOME_MS);
}
