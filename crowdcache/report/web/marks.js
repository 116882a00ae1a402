// The run's events, as marks on a chart over the steps.

import { themed } from "dom.js";
import { EVENT_TONES, isOfTerms, run, steps } from "run.js";

const MOST_LINES = 12;
const MOST_TICKS = 150;

/** Lines across the chart for a few events. Of many, only changes of terms get one, and the rest
 * get a tick on the axis. */
export function eventMarks() {
  const distinct = (events) => [...new Map(events.map((e) => [`${e.step} ${e.kind}`, e])).values()];
  const all = distinct([...run.events, ...run.events.filter(isOfTerms)]);
  const terms = distinct(run.events.filter(isOfTerms));
  const [lines, ticks] = all.length > MOST_LINES ? [atMost(MOST_LINES, terms), all] : [all, []];
  return {
    shapes: [...lines.map(line), ...atMost(MOST_TICKS, ticks).map(tick)],
    annotations: labels(lines),
  };
}

function atMost(most, events) {
  const stride = Math.ceil(events.length / most) | 1; // odd, since leaves and joins may alternate
  return events.filter((_, index) => index % stride === 0);
}

function line({ step, kind }) {
  const style = { color: themed(EVENT_TONES[kind]), width: 1, dash: "4px,3px" };
  return { type: "line", x0: step, x1: step, yref: "paper", y0: 0, y1: 1, line: style };
}

function tick(event) {
  const [y0, y1] = event.kind === "joined" ? [0.035, 0.07] : [0, 0.035];
  return { ...line(event), y0, y1, line: { color: themed(EVENT_TONES[event.kind]), width: 1 } };
}

/** A term's name is shown only if it is a plain word, since plotly reads tags in any text. */
const wording = (event) =>
  isOfTerms(event) && /^\w{1,16}$/.test(event.detail) ? `${event.detail} changed` : event.kind;

/** As many as have room, and changes of terms first. */
function labels(events) {
  const [room, named] = [(steps.at(-1) - steps[0]) / 7, []];
  for (const event of [...events.filter(isOfTerms), ...events]) {
    if (named.every(({ step }) => Math.abs(step - event.step) > room)) named.push(event);
  }
  return named.map((event) => ({
    text: wording(event),
    x: event.step,
    yref: "paper",
    y: 1,
    yanchor: "bottom",
    showarrow: false,
    borderpad: 0,
    font: { size: 10, color: themed(EVENT_TONES[event.kind]) },
  }));
}
