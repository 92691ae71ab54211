// Asking before a command is sent, and saying what came of it.

import { byId, element, redraw, request } from "./page.js";

const QUESTIONS = {
  accept: {
    question: "Accept the present levels as normal?",
    effect:
      "For a change that was meant, such as a new set-point. The alarm clears, and any further movement alarms " +
      "again. Do not accept a fault: shelve it until it is repaired.",
    confirm: "Accept",
  },
  repaired: {
    question: "Has it been repaired?",
    effect: "The alarm clears, and the machine's age and reference start afresh. This does not count as a failure.",
    confirm: "Report the repair",
  },
  shelve: {
    question: "Hold its alarms back for a while?",
    effect: "It is still scored and recorded. When the time is up, a fault that still stands alarms again.",
    confirm: "Shelve",
  },
  unshelve: { question: "Let it alarm again?", effect: "A fault that still stands alarms again.", confirm: "Unshelve" },
  useful: {
    question: "Was this a real fault?",
    effect: "Retraining will not learn this period as normal. A standing alarm stays.",
    confirm: "Mark as useful",
  },
  false: {
    question: "Was the machine healthy?",
    effect:
      "Retraining will learn this period as normal, and mind such changes less. A standing alarm stays. If a level " +
      "has moved for good, use Accept as normal instead.",
    confirm: "Mark as false",
  },
};
const LENGTHS = {
  utc: { "1h": "1 hour", "8h": "8 hours", "1d": "1 day", "3d": "3 days", "7d": "1 week", "30d": "30 days" },
  counter: { 10: "10 cycles", 100: "100 cycles", 1000: "1,000 cycles" },
};

const dialog = document.querySelector("dialog");
const form = dialog.querySelector("form");
let sent = null;
byId("cancel").addEventListener("click", () => dialog.close());

// `command` is fixed now, so that it answers the alarm that was on the screen and no later one.
export function ask(kind, command, asset, refresh) {
  for (const [id, text] of Object.entries(QUESTIONS[kind])) byId(id).textContent = text;
  const { by, note, for: length } = form.elements;
  byId("length").hidden = kind !== "shelve";
  length.replaceChildren(...Object.entries(LENGTHS[asset.clock]).map(([value, text]) => new Option(text, value)));
  length.selectedIndex = 1;
  by.value = localStorage.getItem("name") || asset.user || "";
  note.value = "";
  form.onsubmit = async (event) => {
    event.preventDefault();
    dialog.close();
    localStorage.setItem("name", by.value.trim());
    const details = { by: by.value.trim() || null, note: note.value.trim() || null };
    if (kind === "shelve") details.for = length.value;
    sent = await request("command", { name: asset.name }, { ...command, ...details }).catch(() => ({
      error: "The console did not answer, so the command may not have been sent.",
    }));
    showOutcome([]);
    byId("outcome").scrollIntoView({ block: "nearest" });
    refresh();
  };
  dialog.showModal();
}

export function showOutcome(log) {
  if (!sent) return;
  const action = log.flatMap((entry) => entry.actions).find(({ id }) => id === sent.id);
  const { outcome, remark, text } = action ?? { outcome: sent.error ? "failed" : "waiting", remark: sent.error };
  const words = { done: `✓ ${text}`, waiting: "Waiting for the agent…", failed: `◆ ${remark}` }[outcome];
  redraw(byId("outcome"), words, () => element("span", outcome, words));
}
