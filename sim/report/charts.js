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
  const CONFIG = {
    responsive: true, displaylogo: false, doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
  };

  const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  // Plotly reads tags and entities in labels.
  const plain = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);
  // The axis is the site's wall clock, written as if it were UTC.
  const stamp = (time) => new Date(time).toISOString().slice(0, -1);
  const moment = (text) => Date.parse(`${text.replace(" ", "T")}${text.includes(":") ? "" : "T00:00"}Z`);

  const clock = JSON.parse(document.getElementById("clock").textContent);
  const edges = unpacked(clock.edges, Float64Array);
  const hours = unpacked(clock.hours, Float32Array);
  const timed = [];

  function layout(chart, more) {
    const narrow = chart.node.clientWidth < 700;
    return {
      font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
      margin: { l: 64, r: narrow ? 8 : 170, t: 24, b: 44 },
      legend: narrow ? { orientation: "h", y: -0.25 } : { traceorder: "normal" },
      showlegend: true,
      hoverlabel: { namelength: 40 },
      ...more,
    };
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
      if (step === end || Math.floor(edges[step] / length) > Math.floor(edges[step - 1] / length)) firsts.push(step);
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
    const sides = [["in", Math.max], ["out", Math.min]].filter(([side]) => line.sides.includes(side));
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
    const x = view.firsts.map((step) => stamp(edges[step]));
    for (const chart of timed) {
      const traces = chart.lines.flatMap((line, place) =>
        ({ stacked, stepped, level })[chart.kind](line, view).map((trace) => ({
          x, type: "scatter", mode: "lines", name: plain(line.name), legendgroup: `${place}`, ...trace,
        })));
      chart.resolution.textContent = view.name ? `${view.name} means; zoom in for every step` : "";
      Plotly.react(chart.node, traces, layout(chart, {
        hovermode: "x unified",
        legend: { ...layout(chart).legend, tracegroupgap: 0, uirevision: "kept" },
        xaxis: { type: "date", range: range.map(stamp), autorange: false, hoverformat: "%a %-d %b %Y %H:%M" },
        yaxis: {
          title: { text: plain(chart.unit) }, fixedrange: true, hoverformat: ",.4~r", exponentformat: "none",
          separatethousands: true, automargin: true, ...(chart.kind === "level" && { autorangeoptions: { include: [-3, 103] } }),
        },
      }), CONFIG);
    }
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
    Plotly.newPlot(chart.node, traces, layout(chart, { xaxis: axis(chart.across), yaxis: axis(chart.unit) }), CONFIG);
  }

  for (const figure of document.querySelectorAll("figure")) {
    const chart = JSON.parse(figure.querySelector("script").textContent);
    Object.assign(chart, { node: figure.querySelector(".chart"), resolution: figure.querySelector(".resolution") });
    if (chart.kind === "points") {
      drawPoints(chart);
    } else {
      chart.lines.forEach((line) => (line.values = unpacked(line.values, Float32Array)));
      timed.push(chart);
    }
  }
  if (timed.length) drawOverTime([edges[0], edges.at(-1)]);
  timed.forEach((chart) => chart.node.on("plotly_relayout", (change) => follow(chart, change)));
})();
