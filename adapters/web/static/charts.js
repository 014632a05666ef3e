// Charts that share a time axis and one chosen interval. Each names that interval beside its values.

import { number, repeat, say } from "./dom.js";
import { MARGIN, plot } from "./plot.js";

const MOST_SERIES_UNTIDIED = 8;
const ZOOMED = 24; // intervals in view
const KEYS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -12, PageUp: 12, Home: -Infinity, End: Infinity };

export class Charts {
  chosenTime = null; // by a click, a tap or a key; null follows the present
  hoveredTime = null;
  zoomedFrom = null; // a time

  constructor(root) {
    this.root = root;
    root.querySelector(".zoom").onclick = ({ target }) => {
      this.zoomedFrom = this.zoomedFrom === null ? this.startOfZoom() : null;
      target.setAttribute("aria-pressed", this.zoomedFrom !== null);
      this.draw();
    };
    new ResizeObserver(() => this.data && root.clientWidth !== this.width && this.draw()).observe(root);
  }

  show(data, palette) {
    [this.data, this.palette] = [data ?? { edges: [], charts: [] }, palette];
    if (this.zoomedFrom !== null && this.placeOf(this.zoomedFrom) < 0) this.zoomedFrom = this.startOfZoom();
    this.draw();
  }

  colourOf = (series) => this.palette.get(series.unit) ?? (series.style === "bars" ? "var(--spare)" : "var(--ink)");

  placeOf(time) {
    return Math.max(this.data.edges.findIndex((edge) => edge > time), 0) - 1;
  }

  get place() {
    const found = this.placeOf(this.hoveredTime ?? this.chosenTime ?? -Infinity);
    return found >= 0 ? found : this.data.present ?? Math.max(this.data.charts[0]?.series[0].values.findLastIndex((v) => v !== null), 0);
  }

  startOfZoom() {
    return this.data.edges[Math.max(Math.min(this.place - ZOOMED / 2, this.data.edges.length - 1 - ZOOMED), 0)] ?? 0;
  }

  get window() {
    const count = this.data.edges.length - 1;
    const first = this.zoomedFrom === null ? 0 : Math.max(this.placeOf(this.zoomedFrom), 0);
    return { first, end: this.zoomedFrom === null ? count : Math.min(first + ZOOMED, count) };
  }

  draw() {
    this.width = this.root.clientWidth;
    for (const kind of ["main", "beside"]) {
      const holder = this.root.querySelector(`.${kind}`);
      const charts = this.data.charts.filter((chart) => Boolean(chart.beside) === (kind === "beside"));
      holder.parentElement.hidden = !charts.length;
      repeat(holder, "chart", charts, (figure, chart) => this.prepare(figure, chart));
    }
    const figures = [...this.root.querySelectorAll("figure")];
    const sizes = figures.map(({ lastElementChild: frame }) => ({ width: frame.clientWidth, height: frame.clientHeight }));
    figures.forEach((figure, place) => {
      plot(figure.querySelector("svg"), figure.chart, { ...this.data, ...this.window, ...sizes[place] }, this.colourOf);
    });
    this.showValues();
  }

  prepare(figure, chart) {
    const frame = figure.querySelector(".frame");
    const isCrowded = chart.series.length > MOST_SERIES_UNTIDIED;
    figure.chart = { ...chart, series: chart.series.filter((series) => !isCrowded || series.values.some(Boolean)) };
    figure.classList.toggle("tall", chart.series.filter((series) => series.style === "bars").length > 1);
    say(figure.querySelector("h3"), `${chart.title}, ${chart.unit}`);
    frame.setAttribute("aria-label", `${chart.title}, ${chart.unit}: time`);
    frame.onpointerdown = (event) => this.choose(this.timeAt(frame, event.clientX));
    frame.onpointermove = (event) => (event.pointerType === "mouse" ? this.hover(this.timeAt(frame, event.clientX)) : frame.onpointerdown(event));
    frame.onpointerleave = () => this.hover(null);
    frame.onkeydown = (event) => {
      if (event.key === "Escape") this.choose(null);
      if (event.key in KEYS) (event.preventDefault(), this.step(KEYS[event.key]));
    };
    figure.querySelectorAll(".readout button").forEach((button, side) => (button.onclick = () => this.step(side ? 1 : -1)));
  }

  timeAt(frame, clientX) {
    const [{ edges }, { first, end }] = [this.data, this.window];
    const share = (clientX - frame.getBoundingClientRect().left - MARGIN.left) / (frame.clientWidth - MARGIN.left - MARGIN.right);
    return edges[first] + Math.min(Math.max(share, 0), 0.9999) * (edges[end] - edges[first]);
  }

  step(by) {
    const { edges } = this.data;
    const place = Math.min(Math.max(this.place + by, 0), edges.length - 2);
    this.choose((edges[place] + edges[place + 1]) / 2);
    if (place < this.window.first || place >= this.window.end) {
      this.zoomedFrom = this.startOfZoom();
      this.draw();
    }
  }

  choose(time) {
    this.chosenTime = time;
    this.hover(null);
  }

  hover(time) {
    this.hoveredTime = time;
    this.showValues();
  }

  showValues() {
    const [{ edges, labels, now }, { first, end }, place] = [this.data, this.window, this.place];
    const share = (at) => (edges[at] - edges[first]) / (edges[end] - edges[first]);
    const room = `(100% - ${MARGIN.left + MARGIN.right}px)`;
    for (const figure of this.root.querySelectorAll("figure")) {
      const { chart } = figure;
      const when = `${edges[place] >= now ? "Planned " : ""}${chart.is_sum ? "sum" : "mean"} of ${labels[place]}`;
      const values = chart.series.map(({ values }) => (values[place] === null ? "–" : number(values[place], chart.digits)));
      say(figure.querySelector(".when"), when[0].toUpperCase() + when.slice(1));
      repeat(figure.querySelector(".legend"), "entry", chart.series, (entry, series, at) => {
        entry.className = series.style;
        entry.style.setProperty("--colour", this.colourOf(series));
        say(entry.querySelector("span"), series.name);
        say(entry.querySelector("b"), values[at]);
      });
      const [frame, cursor] = [figure.querySelector(".frame"), figure.querySelector(".cursor")];
      cursor.hidden = place < first || place >= end;
      cursor.style.left = `calc(${MARGIN.left}px + ${share(place)} * ${room})`;
      cursor.style.width = `calc(${share(place + 1) - share(place)} * ${room})`;
      frame.setAttribute("aria-valuemax", labels.length - 1);
      frame.setAttribute("aria-valuenow", place);
      frame.setAttribute("aria-valuetext", `${when}: ${chart.series.map(({ name }, at) => `${name} ${values[at]}`).join(", ")}`);
    }
  }
}
