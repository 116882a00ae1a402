// Convergence, price and traffic.

import { Chart, LOG_AXIS, positive } from "chart.js";
import { byId, bytes, counted, gigabytes, number } from "dom.js";
import { frames, run } from "run.js";

const BYTES_AXIS = {
  autorangeoptions: { minallowed: 0, include: 10 },
  tickformat: "~s",
  ticksuffix: "B",
};

const series = (key) => frames.map((frame) => frame[key]);

export function showCurves() {
  const tolerance = frames.map(() => run.tolerance);
  const [error, gap] = [positive(series("error")), positive(series("gap"))];
  chart("Convergence", progress, LOG_AXIS).show([
    { name: run.exact ? "error" : "from final supply", colour: "accent", values: error },
    { name: "best-response gap", colour: "good", values: run.exact ? [] : gap },
    { name: "tolerance", colour: "muted", dashed: true, values: tolerance },
  ]);

  const equilibrium = run.exact ? series("targetPrice") : [];
  chart("Price", price, priceAxis()).show([
    { name: "price", colour: "warn", values: series("price") },
    { name: "equilibrium", colour: "muted", dashed: true, values: equilibrium },
  ]);

  chart("Traffic per step", traffic, BYTES_AXIS).show([
    { name: "bytes", colour: "violet", filled: true, values: series("bytes") },
  ]);
}

const chart = (title, readout, axis) =>
  new Chart(byId("curves"), title, (index) => readout(frames[index]), axis);

/** The first steps can flood the market, and a price far below zero would flatten the rest. */
function priceAxis() {
  const prices = series("price");
  if (Math.min(...prices) >= 0 || frames.at(-1).price <= 0) return {};
  return { range: [0, 1.15 * Math.max(...prices, ...series("targetPrice"))] };
}

const progress = (frame) => `${run.exact ? "error " : ""}${number(frame.error, 2)}`;

const price = (frame) =>
  frame.price === null ? "unknown" : `${number(frame.price, 4)} at ${gigabytes(frame.total)}`;

const traffic = (frame) => `${bytes(frame.bytes)} in ${counted(frame.messages, "message")}`;
