// A chart over the steps, with the faults marked and a cursor that follows the player.
// Plotly reads tags and templates in any text, so it is given numbers and our own words only.

import { element, onThemeChange, themed } from "dom.js";
import { FAULT_TONES, frameAt, lastFrame, run, seek, steps, view, watch } from "run.js";

const MARGIN = { l: 52, r: 10, t: 16, b: 22 };
const MOST_MARKS = 60;
const MOST_LABELS = 6;
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };
const WHOLE_RUN = [0, steps[lastFrame] || 1];

export const LOG_AXIS = { type: "log", exponentformat: "power" };

/** A log axis has no zero. */
export const positive = (values) => values.map((value) => value || null);

export class Chart {
  #plot = element("div", { className: "plot" });
  #cursor = element("div", { className: "cursor" });
  #readout = element("output", {});
  #legend = element("span", { className: "bar" });
  #lines = [];

  /** `readout(index)` words the value at a frame. `axis` adds to plotly's settings for y. */
  constructor(parent, title, readout, axis = {}) {
    Object.assign(this, { readout, axis });
    const heading = element(
      "div",
      { className: "bar" },
      element("h3", {}, title),
      this.#legend,
      this.#readout,
    );
    const canvas = element("div", { className: "canvas" }, this.#plot, this.#cursor);
    parent.append(element("div", { className: "chart" }, heading, canvas));
    Object.assign(this.#cursor.style, { top: `${MARGIN.t}px`, bottom: `${MARGIN.b}px` });
    new ResizeObserver(() => this.#draw()).observe(canvas);
    onThemeChange(() => this.#draw());
    watch(["index"], () => this.#follow());
  }

  /** A line has a `name`, a theme `colour` and `values`, and may be `dashed` or `filled`. */
  show(lines) {
    this.#lines = lines.filter((line) => line.values.some((value) => value !== null));
    this.#legend.replaceChildren(...(this.#lines.length > 1 ? this.#lines.map(legendEntry) : []));
    this.#draw();
  }

  #draw() {
    const plot = this.#plot;
    if (!plot.clientWidth) return;
    const axis = this.axis === LOG_AXIS ? { ...LOG_AXIS, ...decades(this.#lines) } : this.axis;
    const isNew = !plot.layout;
    Plotly.react(plot, this.#lines.map(trace).reverse(), layout(plot, axis), CONFIG);
    if (isNew) {
      plot.on("plotly_click", ({ points }) => seek(frameAt(points[0].x)));
      plot.on("plotly_relayout", () => this.#follow());
    }
    this.#follow();
  }

  #follow() {
    if (!this.#plot.layout) return;
    const [first, last] = this.#plot.layout.xaxis.range;
    const share = (steps[view.index] - first) / (last - first);
    this.#cursor.hidden = share < 0 || share > 1;
    this.#cursor.style.left = `calc(${MARGIN.l}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px))`;
    this.#readout.value = this.readout(view.index);
  }
}

/** Whole powers of ten: over a short range, plotly would label every digit between them. */
function decades(lines) {
  const powers = lines.flatMap((line) => line.values.filter(Boolean)).map(Math.log10);
  if (!powers.length) return {};
  const [low, high] = [Math.floor(Math.min(...powers)), Math.ceil(Math.max(...powers))];
  return { range: [low - 0.1, high + 0.1], tick0: 0, dtick: Math.ceil((high - low) / 4) || 1 };
}

function legendEntry({ name, colour, dashed }) {
  const entry = element("span", { className: dashed ? "legend dashed" : "legend" }, name);
  entry.style.setProperty("--tone", `var(--${colour})`);
  return entry;
}

function trace({ name, colour, values, dashed, filled }) {
  const alone = values.filter((value) => value !== null).length === 1;
  return {
    name,
    ...(dashed && steps.length === 1
      ? { x: WHOLE_RUN, y: [...values, ...values] }
      : { x: steps, y: values }),
    mode: alone && !dashed ? "markers" : "lines",
    marker: { color: themed(colour), size: 9 },
    cliponaxis: false,
    line: { color: themed(colour), width: dashed ? 1.5 : 2, dash: dashed ? "3px,3px" : "solid" },
    ...(filled && { fill: "tozeroy", fillcolor: `${themed(colour)}22` }),
    hovertemplate: "%{y:.4~g}",
  };
}

function layout(plot, axis) {
  const font = { family: getComputedStyle(plot).fontFamily, size: 11, color: themed("muted") };
  const plain = { gridcolor: themed("rule"), zeroline: false, automargin: false };
  const marks = faultMarks();
  return {
    width: plot.clientWidth,
    height: plot.clientHeight,
    margin: MARGIN,
    font,
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: themed("card"), bordercolor: themed("rule"), font },
    // A finger must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: {
      ...plain,
      range: [...WHOLE_RUN],
      showgrid: false,
      linecolor: themed("rule"),
      showline: true,
      tickformat: ",d",
      ...(WHOLE_RUN[1] < 8 && { dtick: 1 }),
      spikethickness: -2,
      spikecolor: themed("muted"),
    },
    yaxis: { ...plain, fixedrange: true, nticks: 5, ticklabelstandoff: 5, ...axis },
    shapes: marks.map(faultLine),
    annotations: faultLabels(marks),
  };
}

/** One mark for each step and kind of fault, and no more than can be told apart. */
function faultMarks() {
  const marks = new Map(run.faults.map((fault) => [`${fault.step} ${fault.kind}`, fault]));
  const stride = Math.ceil(marks.size / MOST_MARKS);
  return [...marks.values()].filter((_, index) => index % stride === 0);
}

function faultLine({ step, kind }) {
  const line = { color: themed(FAULT_TONES[kind]), width: 1, dash: "4px,3px" };
  return { type: "line", x0: step, x1: step, yref: "paper", y0: 0, y1: 1, line };
}

function faultLabels(marks) {
  const apart = (mark, index) =>
    index === 0 || mark.step - marks[index - 1].step > WHOLE_RUN[1] / 10;
  return marks.filter(apart).slice(0, MOST_LABELS).map(({ step, kind }) => ({
    text: kind,
    x: step,
    yref: "paper",
    y: 1,
    yanchor: "bottom",
    showarrow: false,
    borderpad: 0,
    font: { size: 10, color: themed(FAULT_TONES[kind]) },
  }));
}
