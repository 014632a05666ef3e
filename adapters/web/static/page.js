// Asks for the page's content every two seconds and shows it, or says that what is shown is old.

import { showCharts } from "./charts.js";
import { askMode, askOverride } from "./commands.js";
import { byId, colours, duration, number, repeat, say } from "./dom.js";

const REFRESH = 2000;
const OLD_AFTER = 8000;
const MODES = { auto: "Auto", shadow: "Shadow", safe: "Safe" };
const SOURCES = {
  plan: "Following the plan", previous_plan: "Following the last good plan",
  rules: "No plan: following rules", safe: "Stoker has let go",
};
const NOTICES = {
  shadow: "Shadow mode. Stoker writes nothing: the readings are the plant's, and the sentences say what Stoker would order.",
  safe: "Safe mode. Stoker has written the safe values, and the plant is under its own controls.",
};
const SAVINGS = {
  auto: "Savings are against a model of this plant under heat-led control, and count what is in the stores.",
  shadow: "Savings are those of a model of this plant under Stoker's control, and count what is in the stores.",
};

let page = null;
let heardAt = Date.now();

async function refresh() {
  try {
    const response = await fetch("api/page", { cache: "no-store", signal: AbortSignal.timeout(OLD_AFTER) });
    if (response.ok) {
      page = await response.json();
      show();
      heardAt = Date.now();
    }
  } catch (error) {
    console.warn(error); // markAge tells the operator
  }
  markAge();
}

function markAge() {
  const silence = Date.now() - heardAt;
  const cause = silence > OLD_AFTER ? `Stoker has not answered for ${duration(silence / 1000)}.`
    : page && !page.is_live ? "Stoker's control loop is not running." : "";
  say(byId("old"), cause && (page ? `Old data. ${cause} This is the plant as it was on ${page.clock}.` : cause));
  document.body.classList.toggle("old", Boolean(cause));
}

function show() {
  const palette = colours(page.units ?? []);
  showHead();
  showAlarms();
  repeat(byId("figures"), "figure", figures(), (element, [title, value, note, tone]) => {
    element.dataset.tone = tone ?? "";
    [title, value, note].forEach((text, place) => say(element.children[place], text));
  });
  say(byId("caveats"), page.saving && [SAVINGS[page.mode], ...page.saving.caveats].join(" "));
  const units = [...(page.units ?? [])].sort((one, other) => other.takes_orders - one.takes_orders);
  repeat(byId("units"), "unit", units, (element, unit) => showUnit(element, unit, palette));
  showCharts(page, palette);
}

function showHead() {
  const mode = byId("mode");
  document.title = `${page.alarms.length ? `(${page.alarms.length}) ` : ""}${page.site} · Stoker`;
  say(byId("site"), page.site);
  say(byId("clock"), page.clock);
  say(mode, `Mode: ${MODES[page.mode]}`);
  mode.dataset.mode = page.mode;
  mode.disabled = !page.takes_commands || page.mode_is_fixed;
  mode.title = page.mode_is_fixed ? "The plant file sets shadow mode" : "";
  say(byId("notice"), NOTICES[page.mode]);
  byId("read-only").hidden = page.takes_commands;
}

function showAlarms() {
  const alarms = page.alarms.map(({ name, cause, since }) => [name, cause, `since ${since.slice(0, 16).replace("T", " ")}`]);
  const shortfalls = (page.plan?.shortfalls ?? []).map(({ what, kwh, cause }) => [
    what, `${number(kwh, kwh < 10 ? 1 : 0)} kWh in the plan: ${cause}`, "", "foreseen",
  ]);
  repeat(byId("alarms"), "alarm", [...alarms, ...shortfalls], (element, texts) => {
    element.className = texts[3] ?? "";
    [...element.children].forEach((child, place) => say(child, texts[place]));
  });
}

const money = (amount) => `${number(amount, Math.abs(amount) < 100 ? 2 : 0)} ${page.currency}`;

function figures() {
  const { plan, saving, alarms } = page;
  const isSound = page.source === "plan" && !alarms.length;
  const count = alarms.length ? `${alarms.length} alarm${alarms.length > 1 ? "s" : ""}` : "No alarms";
  const source = SOURCES[page.source] + (plan ? ` of ${plan.made}` : "");
  const following = page.mode === "shadow" && plan ? `Only watching; planned at ${plan.made}` : source;
  return [
    ["Cost today", money(page.cost_today), plan && `${money(plan.cost)} planned for the next ${number(plan.hours)} h`],
    savingFigure(saving?.today, (since) => (since === "00:00" ? "today" : `since ${since}`)),
    savingFigure(saving?.total, (since) => `since ${since}`),
    ["Control", count, following, alarms.length ? "bad" : isSound ? "good" : "warn"],
  ].filter(Boolean);
}

function savingFigure(costs, period) {
  if (!costs) return null;
  const [verb, other] = page.mode === "shadow" ? ["Would have saved", "the plant"] : ["Saved", "heat-led"];
  const share = costs.other > 0 ? ` (${number((100 * costs.saved) / costs.other, 1)} %)` : "";
  const doubt = page.saving.caveats.length ? "; partly unmeasured, see below" : "";
  const note = `Stoker ${money(costs.stoker)}, ${other} ${money(costs.other)}${share}${doubt}`;
  return [`${verb} ${period(costs.since)}`, money(costs.saved), note, costs.saved > 0 ? "good" : ""];
}

function reading({ kw, level }, isMeasured = true) {
  const power = `${isMeasured ? "" : "≈ "}${number(Math.abs(kw), Math.abs(kw) < 9.95 && kw ? 1 : 0)} kW`;
  return level === null ? power : `${number(100 * level)} % · ${power}${kw > 0 ? " out" : kw < 0 ? " in" : ""}`;
}

function showUnit(element, unit, palette) {
  const part = (selector) => element.querySelector(selector);
  const { override, twin } = unit;
  const isAdvice = page.mode === "shadow" && unit.takes_orders;
  element.dataset.unit = unit.name;
  element.style.setProperty("--colour", palette.get(unit.entry));
  element.classList.toggle("minor", !unit.takes_orders);
  say(part("h3"), unit.name);
  say(part(".type"), unit.type !== unit.name && unit.type.replace("_", " ").replace("chp", "CHP"));
  say(part(".reading"), reading(unit, unit.is_measured));
  part(".reading").title = unit.is_measured ? "" : "Reckoned, not measured";
  part(".bar").hidden = unit.share === null;
  part(".bar i").style.width = `${100 * Math.min(Math.max(unit.share, 0), 1)}%`;
  say(part(".sentence strong"), `${isAdvice ? `Would be ${unit.what[0].toLowerCase()}${unit.what.slice(1)}` : unit.what}: `);
  say(part(".why"), `${unit.why}.`);
  say(part(".twin"), twin && `Had Stoker been in control: ${reading(twin)}`);
  say(part(".override"), override && `Override: ${override.order} · ${duration(override.seconds_left)} left · ${override.by}`);
  part("button").hidden = !(page.takes_commands && unit.takes_orders);
  part("button").setAttribute("aria-label", `Override ${unit.name}`);
  part("button").onclick = () => askOverride(unit);
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH);
}

byId("mode").addEventListener("click", () => askMode(page));
byId("dialog").addEventListener("close", refresh);
document.addEventListener("visibilitychange", () => document.hidden || (markAge(), refresh()));
for (const event of ["load", "resize"]) addEventListener(event, () => page && show());
setInterval(markAge, 1000);
keepFresh();
