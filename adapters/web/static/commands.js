// The dialog that sends an override or a mode. The token stays in this tab's memory, and nowhere else.

import { byId, number, repeat, say } from "./dom.js";
import { readKilowatts } from "./numbers.js";

const PATIENCE = 15000;
const TOAST_TIME = 8000;
const MODES = [
  ["auto", "Auto", "Stoker controls the plant."],
  ["shadow", "Shadow", "Stoker plans, and writes nothing."],
  ["safe", "Safe", "Stoker writes the safe values and lets go."],
];

const form = byId("form");
const fields = form.elements;
let target = null; // the path, and what to send for a choice
let toastTimer = 0;

export function askMode(page) {
  open("Change the mode", MODES, page.mode, { path: "api/mode", keys: (mode) => ({ mode }) });
}

export function askOverride(unit) {
  const [low, high] = unit.range ?? [];
  const span = low === null || high === null ? "" : `From ${number(low ?? 0)} to ${number(high ?? 0)} kW. `;
  const choices = [
    ["auto", "Follow the plan", "Ends an override, and a lockout."],
    ["off", "Off", "At once, whatever its minimum run."],
    unit.switches && ["on", "On", "After its minimum rest, and never against a fault."],
    unit.range && ["setpoint", "Hold a setpoint", span + (unit.level === null ? "" : "Below 0 it charges.")],
  ];
  fields.setpoint.value = "";
  const path = `api/override/${encodeURIComponent(unit.name)}`;
  open(`Override ${unit.name}`, choices.filter(Boolean), null, { path, keys: overrideKeys, isTimed: true });
}

function overrideKeys(choice) {
  if (choice === "auto") return { run: choice };
  const order = choice === "setpoint" ? { setpoint: readKilowatts(fields.setpoint.value).value } : { run: choice };
  return { ...order, for: fields.lasts.value };
}

function open(title, choices, chosen, newTarget) {
  target = newTarget;
  say(byId("dialog-title"), title);
  say(byId("refusal"), "");
  repeat(byId("choices"), "choice", choices, (label, [value, name, hint]) => {
    Object.assign(label.querySelector("input"), { value, checked: value === chosen });
    say(label.querySelector("b"), name);
    say(label.querySelector("small"), hint);
  });
  showFields();
  byId("dialog").showModal();
}

function showFields() {
  const choice = fields.choice.value;
  fields.setpoint.disabled = byId("setpoint-field").hidden = choice !== "setpoint";
  byId("length-field").hidden = !target.isTimed || choice === "auto";
}

async function send() {
  const by = fields.by.value.trim();
  try {
    const response = await fetch(target.path, {
      method: "POST",
      headers: { Authorization: `Bearer ${fields.token.value}`, "Content-Type": "application/json" },
      body: JSON.stringify({ ...target.keys(fields.choice.value), ...(by && { by }) }),
      signal: AbortSignal.timeout(PATIENCE),
    });
    return await response.json();
  } catch {
    return { reason: "no answer came; look at the page to see whether the command arrived" };
  }
}

form.addEventListener("change", showFields);
byId("cancel").addEventListener("click", () => byId("dialog").close());
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const { refusal } = fields.setpoint.disabled ? {} : readKilowatts(fields.setpoint.value);
  if (refusal) return say(byId("refusal"), `${refusal}.`);
  byId("send").disabled = true;
  const reply = await send();
  byId("send").disabled = false;
  if (!reply.accepted) return say(byId("refusal"), `Not accepted: ${reply.reason}.`);
  byId("dialog").close();
  say(byId("toast"), `Accepted: ${reply.reason}.`);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => say(byId("toast"), ""), TOAST_TIME);
});
