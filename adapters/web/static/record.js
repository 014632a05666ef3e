// The views of the record: a past period, the events, and a month's statement.
// Each loader returns the function that shows its answer, which is called only if that view is still wanted.

import { address, get } from "./api.js";
import { Charts } from "./charts.js";
import { byId, colours, element, link, money, number, repeat, say, showFigures, table } from "./dom.js";

const EVENTS_AT_ONCE = 100;

const charts = new Charts(byId("history-charts"));

export async function loadHistory({ span = "day", date }, page) {
  const period = await get("api/history", { span, date });
  return () => {
    const view = byId("history-view");
    const to = (keys) => address("#history", { span, date, ...keys });
    say(byId("history-title"), period.title);
    for (const anchor of view.querySelectorAll("[data-span]")) link(anchor, to({ span: anchor.dataset.span }), anchor.dataset.span === span);
    for (const way of ["previous", "next"]) link(view.querySelector(`.${way}`), period[way] && to({ date: period[way] }));
    link(byId("history-events"), address("#events", { from: period.date, until: period.after }));
    link(byId("history-csv"), address("api/history.csv", { span, date: period.date }));
    dateField("history-date", date ?? period.date, (chosen) => chosen && to({ date: chosen }));
    showFigures(byId("history-figures"), totals(period, page.currency));
    charts.show(period.history, colours(page.units ?? []));
  };
}

function totals({ cost, comparisons, starts, curtailed, hours, recorded_hours: recorded }, currency) {
  if (!recorded) return [["Cost", "–", "Nothing is recorded of this time."]];
  const counts = Object.entries(starts).filter(([, count]) => count);
  return [
    ["Cost", cost === null ? "–" : money(cost, currency), hours - recorded > 0.05 && `of the ${number(recorded, 1)} h that are recorded`],
    ...comparisons.map(({ mode, baseline, amount, hours: compared }) => [
      mode === "shadow" ? "Stoker would have saved" : `Saved against ${baseline} control`,
      money(amount, currency), `over ${number(compared, 1)} h`, amount > 0 ? "good" : "",
    ]),
    curtailed >= 1 && ["Curtailed or flared", `${number(curtailed)} kWh`],
    ["Starts", number(counts.reduce((sum, [, count]) => sum + count, 0)), counts.map((each) => each.join(" ")).join(", ")],
  ];
}

// A date that is still being typed is left alone.
function dateField(id, value, target) {
  const field = byId(id);
  if (document.activeElement !== field) field.value = value;
  field.onchange = () => {
    const hash = (!field.value || field.value >= "1970") && target(field.value);
    if (hash) location.hash = hash;
  };
}

const dayAfter = (date) => new Date(Date.parse(date) + 86400e3).toISOString().slice(0, 10);

export async function loadEvents({ kind = "", from, until, before }) {
  const { events } = await get("api/events", { kind, from, until, before, limit: EVENTS_AT_ONCE });
  return () => {
    const to = (keys) => address("#events", { kind, from, until, ...keys });
    byId("events-kind").value = kind;
    byId("events-kind").onchange = ({ target }) => (location.hash = to({ kind: target.value }));
    dateField("events-date", from ?? "", (day) => to({ from: day, until: day && dayAfter(day) }));
    link(byId("events-csv"), address("api/events.csv", { kind, from, until }));
    const span = from && until && until !== dayAfter(from) ? `From ${from} until ${until}. ` : "";
    say(byId("events-note"), span + (events.length ? "" : "There are none."));
    repeat(byId("events"), "event", [...events].reverse(), (item, event) => {
      item.className = event.accepted === false || event.state === "raised" ? "marked" : "";
      [event.when, event.text, event.by].forEach((text, place) => say(item.children[place], text));
      item.lastElementChild.title = event.who ?? "";
    });
    byId("older-events").hidden = events.length < EVENTS_AT_ONCE;
    link(byId("older-events"), to({ before: events[0]?.id }));
  };
}

export async function loadStatement({ month }) {
  const statement = await get("api/statement/tables", { month });
  return () => {
    const view = byId("statement-view");
    say(byId("statement-title"), `Statement for ${statement.title}`);
    for (const way of ["previous", "next"]) link(view.querySelector(`.${way}`), statement[way] && `#statement?month=${statement[way].slice(0, 7)}`);
    for (const anchor of view.querySelectorAll("[data-form]")) {
      link(anchor, statement.sections.length && `api/statement${anchor.dataset.form}?month=${statement.date.slice(0, 7)}`);
    }
    const sections = statement.sections.filter(({ parts }) => parts.length).map(section);
    byId("statement").replaceChildren(...(sections.length ? sections : [element("p", "Nothing is recorded of this month.", "panel")]));
  };
}

function section({ title, parts }) {
  if (Array.isArray(parts[0])) {
    const holder = element("div", "", "figures");
    showFigures(holder, parts[0].map((figure) => [figure.title, figure.value, figure.detail]));
    return holder;
  }
  const panel = element("section", "", "panel");
  panel.append(element("h2", title), ...parts.map((part) => (part.head ? table(part, title) : element("p", part, "prose"))));
  return panel;
}
