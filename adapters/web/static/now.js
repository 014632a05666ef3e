// The present: the costs, what each unit does and why, and the last day with the plan ahead.

import { showStandingAlarms, standing } from "./alarms.js";
import { mayCommand, session } from "./api.js";
import { Charts } from "./charts.js";
import { askOverride } from "./commands.js";
import { byId, colours, duration, money, number, repeat, say, showFigures } from "./dom.js";

const SOURCES = {
  plan: "Following the plan", previous_plan: "Following the last good plan",
  rules: "No plan: following rules", safe: "Stoker has let go",
};
const NOTICES = {
  shadow: "Shadow mode. Stoker writes nothing. The readings are the plant's, and the sentences tell of a model of it under Stoker's control.",
  safe: "Safe mode. Stoker has written the safe values, and the plant is under its own controls.",
};

const charts = new Charts(byId("live-charts"));

export function showNow(page) {
  const palette = colours(page.units ?? []);
  const units = [...(page.units ?? [])].sort((one, other) => other.takes_orders - one.takes_orders);
  say(byId("notice"), NOTICES[page.mode]);
  showStandingAlarms(page);
  showFigures(byId("figures"), figures(page));
  repeat(byId("units"), "unit", units, (item, unit) => showUnit(item, unit, page, palette));
  say(byId("caveats"), page.saving && [method(page), ...page.saving.caveats].join(" "));
  say(byId("read-only"), !mayCommand() && (session.user ? "A viewer cannot give commands." : "This page is read-only, since it was given no token."));
  charts.show(page.history, palette);
}

function method({ mode }) {
  const model = mode === "shadow" ? "those of a model of this plant under Stoker's control" : `against a model of this plant under the cheapest of the usual rules`;
  return `Savings are ${model}, and count what is in the stores.`;
}

function figures(page) {
  const { plan, saving, currency } = page;
  const count = standing(page).length;
  const source = SOURCES[page.source] + (plan ? ` of ${plan.made}` : "");
  const following = page.mode === "shadow" && plan ? `Only watching; planned at ${plan.made}` : source;
  return [
    ["Cost today", money(page.cost_today, currency), plan && `${money(plan.cost, currency)} planned for the next ${number(plan.hours)} h`],
    saving && savingFigure(page, saving.today, saving.today.since === "00:00" ? "today" : `since ${saving.today.since}`),
    saving && savingFigure(page, saving.total, `since ${saving.total.since}`),
    ["Control", count ? `${count} alarm${count > 1 ? "s" : ""}` : "No alarms", following, count ? "bad" : page.source === "plan" ? "good" : "warn"],
  ];
}

function savingFigure({ mode, saving, currency }, { saved, share, against }, period) {
  const title = `${mode === "shadow" ? "Would have saved" : "Saved"} ${period}`;
  if (saving.pause) return [title, saved === null ? "–" : money(saved, currency), `Paused, since ${saving.pause}`, "warn"];
  if (saved === null) return [title, "–", "Shown after the first hour"];
  const doubt = saving.caveats.length ? "; partly unmeasured, see below" : "";
  const note = `${share === null ? "Against" : `${number(100 * share, 1)} % against`} ${against}${doubt}`;
  return [title, money(saved, currency), note, saved > 0 ? "good" : ""];
}

function reading({ kw, level }, isMeasured = true) {
  const power = `${isMeasured ? "" : "≈ "}${number(Math.abs(kw), Math.abs(kw) < 9.95 && kw ? 1 : 0)} kW`;
  return level === null ? power : `${number(100 * level)} % · ${power}${kw > 0 ? " out" : kw < 0 ? " in" : ""}`;
}

function learned({ frozen, values }) {
  const shown = (value, unit) => (unit ? `${number(value)} ${unit}` : `${number(100 * value, 1)} %`);
  const each = ({ what, unit, filed, learned }) => `${what} ${shown(learned, unit)}${filed === null ? "" : ` (the file says ${shown(filed, unit)})`}`;
  return `Learned${frozen ? ", and frozen" : ""}: ${values.map(each).join("; ") || "as the file says"}.`;
}

function showUnit(item, unit, page, palette) {
  const part = (selector) => item.querySelector(selector);
  const { override, under_stoker: model } = unit;
  const isAdvice = page.mode === "shadow" && unit.takes_orders;
  const booked = (page.bookings ?? []).filter((booking) => booking.unit === unit.name);
  item.dataset.unit = unit.name;
  item.style.setProperty("--colour", palette.get(unit.entry));
  item.classList.toggle("minor", !unit.takes_orders);
  say(part("h3"), unit.name);
  say(part(".type"), unit.type !== unit.name && unit.type.replace("_", " ").replace("chp", "CHP"));
  say(part(".reading"), reading(unit, unit.is_measured));
  part(".reading").title = unit.is_measured ? "" : "Estimated, not measured";
  part(".bar").hidden = unit.share === null;
  part(".bar i").style.width = `${100 * Math.min(Math.max(unit.share, 0), 1)}%`;
  say(part(".sentence strong"), `${isAdvice ? `Would be ${unit.what[0].toLowerCase()}${unit.what.slice(1)}` : unit.what}: `);
  say(part(".why"), `${unit.why}.`);
  say(part(".twin"), model && `Had Stoker been in control: ${reading(model)}`);
  say(part(".curtailed"), unit.curtailed && `${number(unit.curtailed.kw)} kW are ${unit.curtailed.is_flared ? "flared" : "curtailed"}.`);
  say(part(".learned"), unit.learned && learned(unit.learned));
  say(part(".override"), override && `Override: ${override.order} · ${duration(override.seconds_left)} left · set by ${override.by}`);
  say(part(".booked"), booked.length && `Booked: ${booked[0].order} from ${booked[0].from}${booked[1] ? `, and ${booked.length - 1} more` : ""}`);
  part("button").hidden = !(mayCommand() && unit.takes_orders);
  part("button").ariaLabel = `Override ${unit.name}`;
  part("button").onclick = () => askOverride(unit, page);
}
