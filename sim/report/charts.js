// Draws each <figure> from the JSON in it. Charts over time share one zoom, and show means while
// more steps are in view than a screen can tell apart.
"use strict";
(() => {
  const MOST_POINTS = 800;
  const HOUR = 3600e3;
  const MEANS = [
    [HOUR / 4, "15-minute"], [HOUR, "hourly"], [3 * HOUR, "3-hour"], [6 * HOUR, "6-hour"],
    [24 * HOUR, "daily"], [168 * HOUR, "weekly"],
  ];
  const TICKS = [1 / 12, 1 / 4, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 168, 336, 672, 1344, 2688, 5376].map((count) => count * HOUR);
  const A4_WIDTH = 680;
  const TOUCH = matchMedia("(pointer: coarse)").matches;
  const CONFIG = {
    displaylogo: false, doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
  };

  const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  // Plotly reads tags and entities in labels.
  const plain = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);

  const clock = JSON.parse(document.getElementById("clock").textContent);
  const edges = unpacked(clock.edges, Float64Array);
  const hours = edges.slice(1).map((edge, step) => (edge - edges[step]) / HOUR);
  const [timed, others] = [[], []];
  let shown = null; // the range in view, and its groups of steps
  let printWidth = null;

  // The axis is true time, on the site's clock as it stands at the start. Labels follow the clock's changes.
  const stamp = (time) => new Date(time + clock.zones[0][1]).toISOString().slice(0, -1);
  const moment = (text) => Date.parse(`${text.replace(" ", "T")}${text.includes(":") ? "" : "T00:00"}Z`) - clock.zones[0][1];
  const zoneAt = (time) => clock.zones.findLast(([from]) => from <= time) ?? clock.zones[0];
  const wall = (time) => time + zoneAt(time)[1];
  const clockText = (time) => new Date(time).toISOString().slice(11, 16);
  const dayText = (time) => new Date(time).toUTCString().slice(0, 11).replace(",", "");
  const zoneText = (time) => (clock.zones.some(([from], place) => place && Math.abs(time - from) < 12 * HOUR) ? ` ${zoneAt(time)[2]}` : "");
  const widthOf = (chart) => printWidth ?? chart.node.clientWidth;

  function layout(chart, more) {
    const narrow = widthOf(chart) < 700;
    return {
      width: widthOf(chart),
      height: chart.node.clientHeight,
      font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
      margin: { l: 64, r: narrow ? 24 : 170, t: 24, b: 44 },
      legend: narrow ? { orientation: "h", y: -0.25 } : { traceorder: "normal" },
      showlegend: true,
      dragmode: chart.node.layout?.dragmode ?? (TOUCH ? false : "zoom"), // a swipe must scroll the page
      ...more,
    };
  }

  function ticks([from, to], width) {
    const every = TICKS.find((length) => (to - from) / length <= width / 110) ?? TICKS.at(-1);
    const stride = Math.min(every, HOUR / 4);
    const isLong = every >= 24 * HOUR;
    const times = [];
    for (let time = Math.ceil(from / stride) * stride; time <= to; time += stride) {
      if (wall(time) % every === 0) times.push(time);
    }
    const label = (time, place) => isLong ? dayText(wall(time))
      : `${clockText(wall(time))}${every <= HOUR ? zoneText(time) : ""}${place && wall(time) % (24 * HOUR) ? "" : `<br>${dayText(wall(time))}`}`;
    return { tickvals: times.map(stamp), ticktext: times.map(label), tickangle: 0 };
  }

  // The steps in view, in groups: `firsts` has the first step of each, and then the end.
  function grouped([from, to]) {
    const first = Math.max(edges.findLastIndex((edge) => edge <= from), 0);
    const beyond = edges.findIndex((edge) => edge >= to);
    const end = beyond < 0 ? hours.length : beyond;
    const fitting = MEANS.find(([length]) => (edges[end] - edges[first]) / length <= MOST_POINTS);
    const [length, name] = end - first <= MOST_POINTS ? [1] : fitting ?? MEANS.at(-1);
    const firsts = [first];
    for (let step = first + 1; step <= end; step++) {
      if (!name || step === end || Math.floor(wall(edges[step]) / length) > Math.floor(wall(edges[step - 1]) / length)) firsts.push(step);
    }
    return { firsts, name };
  }

  function means(values, firsts, part = (value) => value) {
    return firsts.slice(1).map((end, group) => {
      let sum = 0, time = 0;
      for (let step = firsts[group]; step < end; step++) {
        sum += part(values[step]) * hours[step];
        time += hours[step];
      }
      return sum / time;
    });
  }

  const held = (values) => [...values, values.at(-1)];

  // What flows into a bus is stacked above the axis, and what leaves it below.
  function stacked(line, { firsts }) {
    const sides = [["in", Math.max], ["out", Math.min]].filter(([side]) => side in line.sides);
    return sides.map(([side, clip], place) => ({
      y: held(means(line.values, firsts, (kw) => clip(kw, 0))),
      stackgroup: side, fillcolor: line.colour, line: { shape: "hv", width: 0, color: line.colour }, showlegend: !place,
    }));
  }

  function stepped(line, { firsts }) {
    const style = { shape: "hv", width: 1.5, color: line.colour, dash: line.dashed ? "dot" : "solid" };
    return [{ y: held(means(line.values, firsts)), line: style }];
  }

  function level(line, { firsts, name }) {
    const y = name ? held(means(line.values, firsts)) : firsts.map((step) => line.values[step]);
    return [{ y, line: { width: 1.5, color: line.colour } }];
  }

  function drawOverTime(range) {
    const view = grouped(range);
    shown = { range, ...view };
    const x = view.firsts.map((step) => stamp(edges[step]));
    for (const chart of timed) {
      const traces = chart.lines.flatMap((line, place) =>
        ({ stacked, stepped, level })[chart.kind](line, view).map((trace) => ({
          x, type: "scatter", mode: "lines", name: plain(line.name), legendgroup: `${place}`, ...trace,
        })));
      chart.resolution.textContent = view.name ? `${view.name} means; zoom in for every step` : "";
      Plotly.react(chart.node, traces, layout(chart, {
        hovermode: false,
        legend: { ...layout(chart).legend, tracegroupgap: 0, uirevision: "kept" },
        xaxis: { type: "date", range: range.map(stamp), autorange: false, ...ticks(range, widthOf(chart)) },
        yaxis: {
          title: { text: plain(chart.unit) }, fixedrange: true, exponentformat: "none",
          separatethousands: true, automargin: true, ...(chart.kind === "level" && { autorangeoptions: { include: [-3, 103] } }),
        },
      }), CONFIG);
    }
  }

  const amount = (value) => value.toLocaleString("en-GB", { maximumSignificantDigits: 4 }).replace("-", "−");

  function reading(chart, line, firsts) {
    if (chart.kind === "level") return `${amount(line.values[firsts[1]])} ${chart.unit} at its end`;
    if (chart.kind === "stepped") return `${amount(means(line.values, firsts)[0])} ${chart.unit}`;
    const flows = Object.entries(line.sides).map(([side, word]) => [means(line.values, firsts, (kw) => Math.max(side === "in" ? kw : -kw, 0))[0], word]);
    return flows.filter(([kw]) => kw >= 0.005).map(([kw, word]) => `${amount(kw)} ${chart.unit} ${word}`.trim()).join(", ") || `0 ${chart.unit}`;
  }

  // Plotly's own labels go to the nearest edge of a step, and so often to the wrong step.
  function showStep(chart, group) {
    chart.group = Math.min(Math.max(group, 0), shown.firsts.length - 2);
    const firsts = shown.firsts.slice(chart.group, chart.group + 2);
    const [start, end] = firsts.map((step) => edges[step]);
    const until = end - start < 23 * HOUR ? clockText(wall(start) + end - start) : `${dayText(wall(end))} ${clockText(wall(end))}`;
    const rows = chart.lines.map((line) => {
      const row = Object.assign(document.createElement("div"), { textContent: `${line.name}: ${reading(chart, line, firsts)}` });
      row.style.borderColor = line.colour;
      return row;
    });
    const when = `${dayText(wall(start))} ${clockText(wall(start))}–${until}${zoneText(start)}`;
    chart.readout.replaceChildren(Object.assign(document.createElement("b"), { textContent: when }), ...rows);
    const [area, frame] = [plotArea(chart), chart.node.getBoundingClientRect()];
    const x = (time) => area.left - frame.left + area.width * Math.min(Math.max((time - shown.range[0]) / (shown.range[1] - shown.range[0]), 0), 1);
    Object.assign(chart.band.style, { left: `${x(start)}px`, width: `${x(end) - x(start)}px`, top: `${area.top - frame.top}px`, height: `${area.height}px` });
    const isLeft = x(start) + x(end) < frame.width;
    Object.assign(chart.readout.style, { left: isLeft ? "" : "0", right: isLeft ? "0" : "" });
    chart.readout.hidden = chart.band.hidden = false;
  }

  const plotArea = (chart) => chart.node.querySelector(".nsewdrag").getBoundingClientRect();

  function listen(chart) {
    const hide = () => (chart.readout.hidden = chart.band.hidden = true);
    const point = ({ clientX }) => {
      const area = plotArea(chart);
      const share = (clientX - area.left) / area.width;
      const time = shown.range[0] + Math.min(share, 0.99999) * (shown.range[1] - shown.range[0]);
      return share < 0 || share > 1 ? hide() : showStep(chart, shown.firsts.findLastIndex((step) => edges[step] <= time));
    };
    for (const event of ["pointermove", "pointerdown"]) chart.node.addEventListener(event, point, true);
    chart.node.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hide());
    chart.node.addEventListener("blur", hide);
    chart.node.addEventListener("keydown", (event) => {
      const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (by) showStep(chart, (chart.group ?? -1) + by);
    });
    chart.node.on("plotly_relayout", (change) => (hide(), follow(chart, change)));
  }

  function follow(chart, change) {
    const whole = [edges[0], edges.at(-1)];
    if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
    const [from, to] = change["xaxis.autorange"] ? whole : chart.node.layout.xaxis.range.map(moment);
    const length = Math.min(to - from, whole[1] - whole[0]);
    const start = Math.min(Math.max(from, whole[0]), whole[1] - length);
    drawOverTime([start, start + length]);
  }

  function drawPoints(chart) {
    const traces = chart.lines.map(({ name, colour, size, x, y, labels }) => ({
      x, y, type: "scatter", mode: "markers", name: plain(name), marker: { color: colour, size },
      text: labels.map((lines) => lines.map(plain).join("<br>")), hoverinfo: "x+y+text",
    }));
    const axis = (title) => ({ title: { text: plain(title) }, tickformat: ",~r", hoverformat: ",.0f", automargin: true });
    Plotly.react(chart.node, traces, layout(chart, { xaxis: axis(chart.across), yaxis: axis(chart.unit) }), CONFIG);
  }

  function drawAll(width = null) {
    printWidth = width;
    others.forEach(drawPoints);
    if (timed.length) drawOverTime(shown?.range ?? [edges[0], edges.at(-1)]);
  }

  for (const figure of document.querySelectorAll("figure")) {
    const chart = JSON.parse(figure.querySelector("script").textContent);
    for (const part of ["resolution", "readout", "band"]) chart[part] = figure.querySelector(`.${part}`);
    chart.node = figure.querySelector(".chart");
    if (chart.kind !== "points") chart.lines.forEach((line) => (line.values = unpacked(line.values, Float32Array)));
    (chart.kind === "points" ? others : timed).push(chart);
  }
  drawAll();
  timed.forEach(listen);
  let width = innerWidth;
  addEventListener("resize", () => printWidth || width === innerWidth || ((width = innerWidth), drawAll()));
  addEventListener("beforeprint", () => drawAll(A4_WIDTH));
  addEventListener("afterprint", () => drawAll());
})();
