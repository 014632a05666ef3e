// Plotly draws the numbers. Titles and legends are plain elements, so that it never reads a name as markup.

import { byId, number, repeat, say } from "./dom.js";

const MARGIN = { l: 48, r: 6, t: 4, b: 20 };
const DASHES = { dots: "2px,2px", dashes: "5px,3px" };
const LABEL_WIDTH = 52;
const MOST_SERIES_UNTIDIED = 8;

let history = null;
let now = 0;
let palette = new Map();
let pointedAt = null; // a time

const theme = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const colourOf = (series) => palette.get(series.unit) ?? theme("ink");

export function showCharts(page, colours) {
  [history, now, palette] = [page.history, page.now, colours];
  const charts = history?.charts ?? [];
  const shadows = charts.filter((chart) => chart.shadow);
  byId("shadow-panel").hidden = !shadows.length;
  repeat(byId("shadow-charts"), "chart", shadows, draw);
  repeat(byId("charts"), "chart", charts.filter((chart) => !chart.shadow), draw);
  showValues();
}

function draw(figure, chart) {
  const frame = figure.querySelector(".frame");
  const isCrowded = chart.series.length > MOST_SERIES_UNTIDIED;
  figure.chart = { ...chart, series: chart.series.filter((series) => !isCrowded || series.values.some(Boolean)) };
  figure.classList.toggle("tall", !chart.shadow && chart.series.some((series) => series.style === "bars"));
  say(figure.querySelector("h3"), `${chart.title}, ${chart.unit}`);
  frame.onpointermove = frame.onpointerdown = (event) => point(frame, chart, event.clientX);
  frame.onpointerleave = (event) => event.pointerType === "mouse" && point(frame, chart, -Infinity);
  const traces = figure.chart.series.map(trace);
  window.Plotly?.react(figure.querySelector(".plot"), traces, layout(chart, frame), { staticPlot: true });
}

function span(chart) {
  const { edges } = history;
  return [edges[0], chart.shadow ? Math.max(now, edges[1]) : edges.at(-1)];
}

function trace(series) {
  const { edges } = history;
  const { style, values } = series;
  const color = colourOf(series);
  const middles = values.map((_, place) => (edges[place] + edges[place + 1]) / 2);
  if (style === "bars") {
    const width = values.map((_, place) => edges[place + 1] - edges[place]);
    return { type: "bar", x: middles, y: values, width, marker: { color } };
  }
  const line = { color, width: style === "line" ? 2 : 1.5, dash: DASHES[style] ?? "solid" };
  if (style === "line" || style === "dashes") return { mode: "lines", x: middles, y: values, line };
  const x = values.flatMap((_, place) => [edges[place], edges[place + 1]]);
  return { mode: "lines", x, y: values.flatMap((value) => [value, value]), line };
}

function layout(chart, frame) {
  const [first, last] = span(chart);
  const room = (frame.clientWidth - MARGIN.l) / LABEL_WIDTH;
  const every = [1, 2, 3, 6, 12].find((hours) => (last - first) / 3600 / hours <= room) ?? 24;
  const ticks = history.hours.filter(([, hour]) => hour % every === 0);
  const axis = { gridcolor: theme("rule"), zerolinecolor: theme("faint"), fixedrange: true };
  const whole = { yref: "paper", y0: 0, y1: 1 };
  const ahead = [
    { ...whole, type: "rect", x0: now, x1: last, fillcolor: theme("veil"), line: { width: 0 } },
    { ...whole, type: "line", x0: now, x1: now, line: { color: theme("ink"), width: 1 } },
  ];
  return {
    width: frame.clientWidth,
    height: frame.clientHeight,
    margin: MARGIN,
    font: { family: getComputedStyle(frame).fontFamily, size: 11, color: theme("faint") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    showlegend: false,
    barmode: "relative",
    xaxis: { ...axis, range: [first, last], tickvals: ticks.map((t) => t[0]), ticktext: ticks.map((t) => t[2]) },
    yaxis: { ...axis, range: chart.range, rangemode: "tozero", nticks: 6, ticklabelstandoff: 4, exponentformat: "none" },
    shapes: last > now ? ahead : [],
  };
}

function point(frame, chart, clientX) {
  const [first, last] = span(chart);
  const share = (clientX - frame.getBoundingClientRect().left - MARGIN.l) / plotWidth(frame);
  pointedAt = share >= 0 && share < 1 ? first + share * (last - first) : null;
  showValues();
}

const plotWidth = (frame) => frame.clientWidth - MARGIN.l - MARGIN.r;

// The legends give the values under the pointer, or else the present ones.
function showValues() {
  if (!history) return;
  const found = pointedAt === null ? -1 : history.edges.findIndex((edge) => edge > pointedAt) - 1;
  const place = found >= 0 ? found : history.present;
  const when = history.edges[place] >= now ? "planned for" : "recorded";
  say(byId("pointed"), found >= 0 ? `${when} ${history.labels[place]}` : "the plan is right of the line");
  for (const figure of document.querySelectorAll("figure")) {
    const { chart } = figure;
    const [first, last] = span(chart);
    const cursor = figure.querySelector(".cursor");
    cursor.hidden = found < 0 || pointedAt > last;
    cursor.style.left = `${MARGIN.l + ((pointedAt - first) / (last - first)) * plotWidth(figure)}px`;
    repeat(figure.querySelector(".legend"), "entry", chart.series, (entry, series) => {
      const value = series.values[place] ?? null;
      entry.className = series.style;
      entry.style.setProperty("--colour", colourOf(series));
      say(entry.querySelector("span"), series.name);
      say(entry.querySelector("b"), value === null ? "–" : number(value, chart.digits));
    });
  }
}
