// Users' text reaches the page through textContent alone.

export const byId = (id) => document.getElementById(id);

// An element with nothing to say is hidden.
export function say(element, text) {
  element.hidden = !text;
  if (element.textContent !== (text || "")) element.textContent = text || "";
}

// A reason as a sentence. A name at its start keeps its spelling unless `capital` is asked for.
export const sentence = (text, capital = true) => `${capital ? text[0].toUpperCase() : text[0]}${text.slice(1)}${/[.?!]$/.test(text) ? "" : "."}`;

export const copyOf = (template) => byId(template).content.firstElementChild.cloneNode(true);

export function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text ?? "" }, className && { className });
}

// It scrolls sideways if it must, also by keyboard.
export function table({ head, rows, text_columns: textColumns = 1, totals = 0 }, label) {
  const line = (cells, tag) => {
    const row = element("tr");
    row.append(...cells.map((cell, place) => element(tag, cell, place < textColumns && "text")));
    return row;
  };
  const [holder, whole] = [element("div", "", "wide"), element("table")];
  whole.createTHead().append(line(head, "th"));
  whole.createTBody().append(...rows.map((cells) => line(cells, "td")));
  if (totals) whole.tBodies[0].lastElementChild.className = "total";
  Object.assign(holder, { tabIndex: 0, role: "group", ariaLabel: label }).append(whole);
  return holder;
}

// Each figure is [title, value, note, tone].
export function showFigures(parent, figures) {
  repeat(parent, "figure", figures.filter(Boolean), (figure, texts) => {
    figure.dataset.tone = texts[3] ?? "";
    [...figure.children].forEach((child, place) => say(child, texts[place]));
  });
}

// A link with nowhere to go stays in its place, greyed.
export function link(anchor, target, isCurrent = false) {
  if (target) anchor.href = target;
  else anchor.removeAttribute("href");
  if (isCurrent) anchor.setAttribute("aria-current", "page");
  else anchor.removeAttribute("aria-current");
}

export const money = (amount, currency) => `${number(amount, Math.abs(amount) < 100 ? 2 : 0)} ${currency}`;

// One copy of a template for each item. Elements are reused, so that focus and a press outlast a refresh.
export function repeat(parent, template, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) {
    parent.append(copyOf(template));
  }
  items.forEach((item, place) => fill(parent.children[place], item, place));
}

const formats = [];

export function number(value, digits = 0) {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return (formats[digits] ??= new Intl.NumberFormat("en-GB", options)).format(value).replace("-", "−");
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.round(hours / 24)} days`;
  return [hours && `${hours} h`, minutes % 60 && `${minutes % 60} min`].filter(Boolean).join(" ");
}

const USUAL = {
  chp: "#e8772e", boiler: "#c9485b", heat_pump: "#2fa58d", chiller: "#3fb4d8", tank: "#8f6bd1",
  battery: "#63a83c", grid: "#4a80cf", supply: "#94826d", source: "#e5b522", pv: "#e5b522",
};
const SPARE = ["#d873b0", "#1f7a8c", "#a9a42a", "#b5651d", "#5c62d6", "#7fb8a4", "#8c3b5e", "#6f8296"];

// By entry of the plant file. The first of each type has that type's colour.
export function colours(units) {
  const chosen = new Map();
  let spares = 0;
  for (const { entry, type } of units) {
    if (chosen.has(entry)) continue;
    const usual = type === "demand" ? "var(--faint)" : USUAL[type];
    const isFree = type === "demand" || (usual && ![...chosen.values()].includes(usual));
    chosen.set(entry, isFree ? usual : SPARE[spares++ % SPARE.length]);
  }
  return chosen;
}
