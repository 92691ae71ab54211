// Asking before a command is sent, and saying what came of it.

import { button, byId, joined, request, tell } from "./page.js";

const QUESTIONS = {
  acknowledge: {
    button: "Acknowledge",
    question: "Will you look after this?",
    effect: "Others will see that you have it, and a danger stops repeating. If it gets worse, it asks for attention again.",
    confirm: "Acknowledge",
  },
  accept: {
    button: "Accept as normal",
    question: "Accept the present levels as normal?",
    effect:
      "For a change that was meant, such as a new set-point. The finding closes, and any further movement is told " +
      "again. Do not accept a fault: shelve it until it is repaired.",
    confirm: "Accept",
  },
  repaired: {
    button: "Repaired",
    question: "Has it been repaired?",
    effect: "Report this only once the work is done. The finding closes, and this does not count as a failure.",
    confirm: "Report the repair",
  },
  shelve: {
    button: "Shelve",
    question: "Hold it back for a while?",
    effect: "It is still scored and recorded. When the time is up, a fault that still stands is told again.",
    confirm: "Shelve",
  },
  unshelve: {
    button: "Unshelve",
    question: "End the shelving?",
    effect: "A fault that still stands is told again.",
    confirm: "Unshelve",
  },
  useful: {
    button: "Useful",
    question: "Was this a real fault?",
    effect: "Retraining will not learn this period as normal. An open finding stays open.",
    confirm: "Mark as useful",
  },
  false: {
    button: "False alarm",
    question: "Was the machine healthy?",
    effect:
      "Retraining will learn this period as normal, and mind such changes less. An open finding stays open. If a " +
      "level has moved for good, use Accept as normal instead.",
    confirm: "Mark as false",
  },
  note: { button: "Add a note", question: "Add a note", note: "Note", confirm: "Save" },
  work_order: { button: "Work order", question: "Which work order covers this?", note: "Its number", confirm: "Save" },
};
const LENGTHS = {
  utc: { "1h": "1 hour", "8h": "8 hours", "1d": "1 day", "3d": "3 days", "7d": "1 week", "30d": "30 days" },
  counter: { 10: "10 cycles", 100: "100 cycles", 1000: "1,000 cycles" },
};
const POLL_MS = 300;

const dialog = document.querySelector("dialog");
const form = dialog.querySelector("form");
byId("cancel").addEventListener("click", () => dialog.close());

// `page` is the last answer of the console, and `page.refresh` asks for another.
// A target has an `asset`, and if it is a finding an `id`. Each is fixed when the button is pressed, so that the answer
// goes to the finding that was on the screen and to no later one.
export function ask(kind, targets, page) {
  const { question, effect = "", confirm, note: noteLabel = "Note (optional)" } = QUESTIONS[kind];
  const [first] = targets;
  const subject = targets.length > 1 ? `${targets.length} findings` : joined(first.asset, first.part, first.what);
  const texts = { question, effect, confirm, subject, "note-label": noteLabel };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  const { by, note, for: length } = form.elements;
  byId("length").hidden = kind !== "shelve";
  length.replaceChildren(...Object.entries(LENGTHS[first.clock]).map(([value, text]) => new Option(text, value)));
  length.selectedIndex = 1;
  by.value = localStorage.getItem("name") || page.user || "";
  note.value = (kind === "work_order" && first.work_order) || "";
  note.required = kind === "note";
  form.onsubmit = async (event) => {
    event.preventDefault();
    dialog.close();
    localStorage.setItem("name", by.value.trim());
    const details = { by: by.value.trim() || null, note: note.value.trim() || null };
    if (kind === "shelve") details.for = length.value;
    for (const target of targets) await send(target.asset, { ...commandFor(kind, target), ...details });
    page.refresh();
  };
  dialog.showModal();
  if (by.value) (["note", "work_order"].includes(kind) ? note : byId("confirm")).focus();
}

function commandFor(kind, { id, is_alarm }) {
  const named = id ? { [is_alarm ? "alarm_id" : "finding_id"]: id } : {};
  const isLabel = kind === "useful" || kind === "false";
  return isLabel ? { ...named, action: "label", useful: kind === "useful" } : { ...named, action: kind };
}

async function send(name, command) {
  try {
    const { id, error } = await request("command", { name }, command);
    if (error) return tell("failed", error);
    for (;;) {
      const { outcome, remark, text } = await request("command", { name, id });
      tell(outcome, outcome === "done" ? text : remark);
      if (outcome !== "waiting") return;
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  } catch (failure) {
    tell("failed", `${failure.title} The answer may not have been sent.`);
  }
}

// Acknowledging, notes and work orders need no agent, so `no_commands` leaves them on.
export function answerButton(kind, target, page) {
  const isChosen = (kind === "useful" && target.useful === true) || (kind === "false" && target.useful === false);
  const label = QUESTIONS[kind].button;
  const made = button(isChosen ? `✓ ${label}` : label, () => ask(kind, [target], page));
  if (kind === "acknowledge") made.className = "main";
  if (kind === "useful" || kind === "false") made.ariaPressed = isChosen;
  made.disabled = Boolean(page.no_commands) && !["acknowledge", "note", "work_order"].includes(kind);
  return made;
}

// All but Acknowledge, which has a place of its own.
export function findingButtons(finding, page) {
  const shelving = finding.status === "shelved" ? "unshelve" : "shelve";
  const whileOpen = finding.status === "ended" ? [] : [shelving, "repaired", "accept"];
  return [...whileOpen, "useful", "false"].map((kind) => answerButton(kind, finding, page));
}
