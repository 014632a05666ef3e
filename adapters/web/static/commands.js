// The dialog that sends a command. Every answer is shown with the command that it belongs to.

import { post, session } from "./api.js";
import { byId, copyOf, number, repeat, say, sentence } from "./dom.js";
import { readKilowatts } from "./numbers.js";

const ANSWER_TIME = 20000;
const PREVIEW_PATIENCE = 120000;
const LENGTHS = [
  ["30min", "30 minutes"], ["1h", "1 hour"], ["2h", "2 hours"], ["4h", "4 hours"], ["8h", "8 hours"],
  ["24h", "1 day"], ["7d", "1 week"],
];
const USUAL_LENGTH = "4h";
const MODES = [
  ["auto", "Auto", "Stoker controls the plant."],
  ["shadow", "Shadow", "Stoker lets go, and only shows what it would do."],
  ["safe", "Safe", "Stoker writes the safe values and lets go."],
];

const [dialog, form] = [byId("dialog"), byId("form")];
const fields = form.elements;
// The open dialog's command: { title, path, keys(), choices, shows(), warning(), and what has become of it }.
let task = null;

export function askMode(page) {
  const warning = (mode) => mode && mode !== "auto" && page.mode === "auto"
    && ["The plant goes back to its own controls.", ...(page.letting_go ?? [])].join(" ");
  open({ title: "Change the mode", path: "api/mode", choices: MODES, keys: (mode) => ({ mode }), warning }, page.mode);
}

// With `units`, it is a booking, and the unit can be chosen.
export function askOverride(unit, page, units = null) {
  const choices = [
    !units && ["auto", "Follow the plan", "Ends an override, and a lockout."],
    ["off", "Off", offHint(unit)],
    unit.switches && ["on", "On", `${unit.has_minimum_times ? "After its minimum rest, and never" : "Never"} against a fault.`],
    unit.range && ["setpoint", "Hold a setpoint", rangeHint(unit)],
  ];
  const shows = (choice) => choice === "auto" ? [] : [
    "when", "lasts", units && "unit", choice === "setpoint" && "setpoint",
    fields.when.value === "later" && "from", fields.lasts.value === "until" && "until",
  ];
  const warning = (choice) => !unit.is_written && choice && choice !== "auto"
    && `Stoker cannot set ${unit.name} itself. It plans around this order, so other machines may start or stop.`;
  const name = encodeURIComponent(unit.name);
  open({
    title: `${units ? "Book" : "Override"} ${unit.name}`, path: `api/override/${name}`, previewPath: `api/preview/${name}`,
    choices: choices.filter(Boolean), keys: overrideKeys, shows, warning, lengths: [...LENGTHS, ["until", "Until…"]],
  });
  fields.from.min = fields.until.min = page.wall_clock;
  if (units) {
    fields.unit.replaceChildren(...units.map((each, place) => new Option(each.name, place, false, each === unit)));
    fields.unit.onchange = () => askOverride(units[fields.unit.value], page, units);
    fields.when.value = "later";
    refresh();
  }
}

export function askShelve(alarm) {
  open({
    title: `Shelve “${alarm.title}”`, path: alarmPath(alarm), lengths: LENGTHS, shows: () => ["lasts"],
    keys: () => ({ action: "shelve", for: fields.lasts.value }),
    warning: () => "Until then nobody is told of this alarm. Stoker goes on acting on its cause.",
  });
}

export const alarmPath = (alarm) => `api/alarm/${encodeURIComponent(alarm.name)}`;

export const askToConfirm = (title, path, keys) => open({ title, path, keys: () => keys });

// For what moves no machine: at once, unless the token has yet to be asked for.
export async function sendAtOnce(title, path, keys) {
  if (!session.user && !session.token) return askToConfirm(title, path, keys);
  const reply = await post(path, { ...keys, ...signature() });
  if (reply.status === 401) session.token = "";
  showAnswer(title, reply);
}

function offHint(unit) {
  if (unit.level !== null) return "It neither charges nor discharges.";
  return unit.has_minimum_times ? "Whatever its minimum run." : "It gives and takes nothing.";
}

function rangeHint(unit) {
  const [low, high] = unit.range;
  const digits = (kw) => (Number.isInteger(kw) ? 0 : 1);
  const span = low === null || high === null ? "" : `From ${number(low, digits(low))} to ${number(high, digits(high))} kW. `;
  return span + (unit.level === null ? "" : "Below 0 it charges.");
}

function overrideKeys(choice) {
  if (choice === "auto") return { run: choice };
  return {
    ...(choice === "setpoint" ? { setpoint: readKilowatts(fields.setpoint.value).value } : { run: choice }),
    ...(!fields.from.disabled && { from: fields.from.value }),
    ...(fields.until.disabled ? { for: fields.lasts.value } : { until: fields.until.value }),
  };
}

function signature() {
  const by = session.user ? "" : fields.by.value.trim();
  return by ? { by } : {};
}

function open(newTask, chosen) {
  task = newTask;
  say(byId("dialog-title"), task.title);
  repeat(byId("choices"), "choice", task.choices ?? [], (label, [value, name, hint]) => {
    Object.assign(label.querySelector("input"), { value, checked: value === chosen });
    say(label.querySelector("b"), name);
    say(label.querySelector("small"), hint);
  });
  byId("choices").hidden = !task.choices;
  fields.lasts.replaceChildren(...(task.lengths ?? []).map(([value, name]) => new Option(name, value)));
  [fields.lasts.value, fields.when.value] = [USUAL_LENGTH, "now"];
  fields.setpoint.value = fields.from.value = fields.until.value = "";
  edited();
  if (!dialog.open) dialog.showModal();
}

const choice = () => form.querySelector("[name=choice]:checked")?.value;
const needsPreview = () => !fields.from.disabled && task.previewed !== JSON.stringify(task.keys(choice()));

// What was said of the earlier contents no longer holds.
function edited() {
  say(byId("refusal"), "");
  refresh();
}

function refresh() {
  const shown = [...(task.shows?.(choice()) ?? []), ...(session.user ? [] : ["by", "token"])];
  for (const field of form.querySelectorAll("label:not(.choice) > [name]")) {
    field.disabled = field.parentElement.hidden = !shown.includes(field.name);
  }
  say(byId("warning"), task.warning?.(choice()));
  if (fields.from.disabled || needsPreview()) say(byId("preview"), task.busy === "Planning…" && "Planning with and without it…");
  say(byId("send"), task.busy ?? (fields.from.disabled ? "Send" : needsPreview() ? "Show the cost" : "Confirm the booking"));
  byId("send").setAttribute("aria-disabled", Boolean(task.busy)); // a disabled button would lose the focus
  say(byId("cancel"), task.busy === "Sending…" ? "Close; it is already sent" : "Cancel");
}

async function submit() {
  const own = task;
  const { refusal } = fields.setpoint.disabled ? {} : readKilowatts(fields.setpoint.value);
  if (refusal) return refuse(`${refusal}.`, fields.setpoint);
  if (!session.user) session.token = fields.token.value.trim();
  const keys = own.keys(choice());
  const isPreview = needsPreview();
  own.busy = isPreview ? "Planning…" : "Sending…";
  edited();
  const reply = await (isPreview ? post(own.previewPath, keys, PREVIEW_PATIENCE) : send(own, keys));
  own.busy = null;
  if (reply.status === 401) session.token = "";
  const isStillOpen = task === own && dialog.open;
  if (!isStillOpen) return isPreview || showAnswer(own.title, reply);
  if (isPreview && (reply.status === 200 || isUnknown(reply))) showPreview(reply, keys);
  else if (reply.accepted) (dialog.close(), showAnswer(own.title, reply));
  else refuse(inWords(reply), reply.status === 401 ? fields.token : fields.setpoint);
  refresh();
}

// A command whose outcome is unknown keeps its id, so that sending it again cannot carry it out twice.
async function send(own, keys) {
  const body = { ...keys, ...signature() };
  const id = own.unanswered?.text === JSON.stringify(body) ? own.unanswered.id : newId();
  const reply = await post(own.path, { ...body, id });
  own.unanswered = isUnknown(reply) ? { id, text: JSON.stringify(body) } : null;
  return reply;
}

const newId = () => `page-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(36)}`;
const isUnknown = ({ status }) => status === 0 || (status >= 500 && status !== 503);

function showPreview(reply, keys) {
  task.previewed = JSON.stringify(keys);
  say(byId("preview"), reply.text ?? "The cost could not be worked out, nor whether the demand can be served.");
  byId("preview").className = `notice ${reply.serves_demand ? "" : "bad"}`;
}

function refuse(text, field) {
  say(byId("refusal"), text);
  (field.disabled ? byId("send") : field).focus();
}

function inWords(reply) {
  if (isUnknown(reply)) return "Outcome unknown: no answer came, so it may or may not have been carried out. Look at the page, or under Events.";
  return `${reply.accepted ? "Accepted" : "Not accepted"}: ${sentence(reply.reason, false)}`;
}

// Good news goes away by itself. Anything else stays until it is closed.
function showAnswer(title, reply) {
  const answer = copyOf("answer");
  say(answer.querySelector("p"), reply.accepted ? inWords(reply) : `${title}. ${inWords(reply)}`);
  answer.classList.toggle("bad", !reply.accepted);
  answer.querySelector("button").onclick = () => answer.remove();
  byId("answers").querySelector(".row:not(.bad)")?.remove();
  byId("answers").append(answer);
  if (reply.accepted) setTimeout(() => answer.remove(), ANSWER_TIME);
  dispatchEvent(new Event("answered"));
}

form.addEventListener("input", edited);
byId("cancel").addEventListener("click", () => dialog.close());
form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (!task.busy) submit();
});
