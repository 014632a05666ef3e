// Draws one chart into an <svg>: stacked bars, steps and lines over time.

import { number } from "./dom.js";

export const MARGIN = { left: 52, right: 6, top: 6, bottom: 20 };
const DASHES = { dots: "2 2", dashes: "5 3" };
const LABEL_WIDTH = 56;
const TICK_HOURS = [1, 2, 3, 6, 12, 24, 48, 168];

// `view` is { edges, ticks, now, first, end, width, height }, where `first` and `end` bound the intervals in view.
export function plot(svg, chart, view, colourOf) {
  const { edges, first, end, width, height } = view;
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const stacks = stacked(chart.series, first, end);
  const marks = scale(chart, stacks);
  const x = (time) => MARGIN.left + ((time - edges[first]) / (edges[end] - edges[first])) * (right - MARGIN.left);
  const y = (value) => bottom - ((value - marks.low) / (marks.high - marks.low)) * (bottom - MARGIN.top);
  const parts = [];
  for (const value of marks.values) {
    parts.push(node("path", { d: `M${MARGIN.left} ${y(value)}H${right}`, class: value ? "grid" : "zero" }));
    parts.push(node("text", { x: MARGIN.left - 5, y: y(value) + 4, "text-anchor": "end" }, number(value, marks.digits)));
  }
  for (const [time, , label] of ticksInView(view, right - MARGIN.left)) {
    parts.push(node("path", { d: `M${x(time)} ${MARGIN.top}V${bottom}`, class: "grid" }));
    if (x(time) < width - 16) parts.push(node("text", { x: x(time), y: height - 5, "text-anchor": "middle" }, label));
  }
  chart.series.forEach((series, place) => {
    const pieces = stacks[place].map(([at, from, to]) => [at, x(edges[at]), x(edges[at + 1]), y(from), y(to)]);
    const shape = series.style === "bars"
      ? node("path", { d: pieces.map(([, a, b, from, to]) => `M${a} ${from}H${b}V${to}H${a}z`).join(""), class: "bars" })
      : node("path", { d: outline(pieces, series.style), class: "curve", "stroke-dasharray": DASHES[series.style] ?? "none" });
    shape.style.color = colourOf(series);
    parts.push(shape);
  });
  if (view.now < edges[end]) {
    const from = Math.max(x(view.now), MARGIN.left);
    parts.push(node("path", { d: `M${from} ${MARGIN.top}H${right}V${bottom}H${from}z`, class: "ahead" }));
    if (view.now >= edges[first]) parts.push(node("path", { d: `M${from} ${MARGIN.top}V${bottom}`, class: "now" }));
  }
  svg.replaceChildren(...parts);
}

// For each series, [interval, from, to] wherever it has a value. Bars stand on those before them.
function stacked(allSeries, first, end) {
  const [above, below] = [[], []];
  return allSeries.map(({ style, values }) => values.slice(first, end).flatMap((value, offset) => {
    if (value === null) return [];
    const stack = style !== "bars" ? [] : value < 0 ? below : above;
    const from = stack[offset] ?? 0;
    stack[offset] = from + value;
    return [[first + offset, from, from + value]];
  }));
}

function scale(chart, stacks) {
  const reached = stacks.flat().map(([, , to]) => to);
  const [low, high] = chart.range ?? [reached.reduce((a, b) => Math.min(a, b), 0), reached.reduce((a, b) => Math.max(a, b), 0)];
  const span = high - low || 1;
  const power = 10 ** Math.floor(Math.log10(span / 5));
  const step = power * [1, 2, 5, 10].find((factor) => span / (power * factor) <= 5.5);
  const values = [];
  for (let count = Math.ceil(low / step); count * step <= low + span; count++) values.push(count * step);
  return { low, high: low + span, values, digits: Math.max(0, -Math.floor(Math.log10(step) + 1e-9)) };
}

function ticksInView({ edges, ticks, first, end }, width) {
  const hours = (edges[end] - edges[first]) / 3600;
  const every = TICK_HOURS.find((each) => hours / each <= width / LABEL_WIDTH) ?? 336;
  return ticks.filter(([time, hour]) => hour % every === 0 && time >= edges[first] && time <= edges[end]);
}

// A level is drawn through the middles of the intervals, and anything else as steps. A gap stays open.
function outline(pieces, style) {
  return pieces.map(([at, a, b, , to], place) => {
    const move = pieces[place - 1]?.[0] === at - 1 ? "L" : "M";
    return style === "line" || style === "dashes" ? `${move}${(a + b) / 2} ${to}h0.01` : `${move}${a} ${to}H${b}`;
  }).join("");
}

function node(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}
