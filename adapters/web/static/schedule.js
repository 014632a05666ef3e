// What lies ahead: the overrides and bookings, and a day of the plan as a table that prints.

import { get, mayCommand } from "./api.js";
import { askOverride, askToConfirm } from "./commands.js";
import { byId, link, number, repeat, say, table } from "./dom.js";

const OUTLOOK_PATIENCE = 120000;

let wanted = null; // { key, day, isOutlook }
let shown = null; // what the table was made from

export function showBookings(page) {
  const units = (page.units ?? []).filter((unit) => unit.takes_orders);
  const entries = [...units.map((unit) => unit.override).filter(Boolean), ...(page.bookings ?? [])];
  say(byId("no-bookings"), !entries.length && "There are none.");
  repeat(byId("bookings"), "booking", entries, (item, entry) => {
    const [name, what, who] = item.querySelector("p").children;
    const button = item.querySelector("button");
    const title = entry.cancel ? `Cancel the booking of ${entry.unit} from ${entry.from}` : `End the override of ${entry.unit}`;
    say(name, entry.unit);
    say(what, `${entry.order} ${entry.cancel ? `from ${entry.from}` : "now,"} until ${entry.until}`);
    say(who, `set by ${entry.by}`);
    say(button, mayCommand() && (entry.cancel ? "Cancel" : "End"));
    button.ariaLabel = title;
    button.onclick = () => askToConfirm(title, `api/override/${encodeURIComponent(entry.unit)}`, entry.cancel ? { cancel: entry.cancel } : { run: "auto" });
  });
  byId("book").hidden = !(mayCommand() && units.length);
  byId("book").onclick = () => askOverride(units[0], page, units);
}

// An outlook that was asked for stays until the day or the bookings change.
export async function loadSchedule({ day = "tomorrow" }, page) {
  const key = JSON.stringify([day, page.wall_clock.slice(0, 10), page.bookings?.map((each) => each.cancel), page.units?.map((unit) => unit.override?.until)]);
  if (wanted?.key !== key) wanted = { key, day, isOutlook: false };
  const own = wanted;
  const schedule = own.isOutlook || (await get("api/schedule", { day }));
  return () => own.isOutlook || own !== wanted || showSchedule(schedule, own);
}

function showSchedule(schedule, source) {
  const text = JSON.stringify([schedule, source]);
  if (text === shown) return;
  shown = text;
  for (const anchor of document.querySelectorAll("[data-day]")) link(anchor, anchor.hash, anchor.dataset.day === source.day);
  say(byId("schedule-title"), `Schedule for ${schedule.title}`);
  say(byId("schedule-note"), note(schedule, source.isOutlook));
  byId("look-further").hidden = schedule.is_whole;
  repeat(byId("runs"), "run", schedule.times.length ? schedule.runs : [], (item, { name, spells }) => {
    say(item.children[0], name);
    say(item.children[1], spells.length ? `runs ${spells.join(", ")}` : "is not planned to run");
  });
  const head = ["time", ...schedule.columns.map(({ name, measure }) => `${name}\n${measure}`)];
  const rows = schedule.times.map((time, row) => [time, ...schedule.columns.map(({ values, digits }) => number(values[row], digits))]);
  byId("schedule-table").replaceChildren(...(rows.length ? [table({ head, rows }, "Schedule")] : []));
}

function note({ made, is_whole: isWhole, times }, isOutlook) {
  if (isOutlook) return `An outlook, made ${made}. It reaches further than the plan in force, on estimates where no forecast has come. Powers are hourly means.`;
  const reach = isWhole ? "" : times.length ? " It does not reach the end of this day." : " It does not reach this day.";
  return `From the plan made ${made}. Stoker plans again at every step, so this may change.${reach} Powers are hourly means.`;
}

byId("print").addEventListener("click", () => print());
byId("look-further").addEventListener("click", async () => {
  const own = Object.assign(wanted, { isOutlook: true });
  shown = null;
  say(byId("schedule-note"), "Planning to the end of the day…");
  try {
    const outlook = await get("api/outlook", { day: own.day }, OUTLOOK_PATIENCE);
    if (own === wanted) (showSchedule(outlook, own), byId("print").focus());
  } catch (error) {
    if (own === wanted) say(byId("schedule-note"), `No outlook could be made: ${error.message}`);
  }
});
