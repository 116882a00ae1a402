// Convergence, price and traffic.

import { Chart } from "chart.js";
import { byId, bytes, counted, gigabytes, number } from "dom.js";
import { frames, run } from "run.js";

const series = (key) => frames.map((frame) => frame[key]);
const positive = (key) => series(key).map((value) => value || null); // a log axis has no zero

export function showCurves() {
  const chart = (...settings) => new Chart(byId("curves"), ...settings);
  const measure = run.exact ? "error" : "gap";

  chart("Convergence", (index) => `${measure} ${number(frames[index][measure], 2)}`, {
    type: "log",
    exponentformat: "power",
  }).show([
    { name: run.exact ? "error" : "from final supply", colour: "accent", values: positive("error") },
    { name: "best-response gap", colour: "link", values: run.exact ? [] : positive("gap") },
    { name: "tolerance", colour: "muted", dashed: true, values: frames.map(() => run.tolerance) },
  ]);

  chart("Price", (index) => price(frames[index]), priceAxis()).show([
    { name: "price", colour: "warn", values: series("price") },
    { name: "equilibrium", colour: "muted", dashed: true, values: run.exact ? series("targetPrice") : [] },
  ]);

  chart("Traffic per step", (index) => traffic(frames[index]), {
    autorangeoptions: { minallowed: 0, include: 10 },
    tickformat: "~s",
    ticksuffix: "B",
  }).show([{ name: "bytes", colour: "violet", filled: true, values: series("bytes") }]);
}

/** The first steps can flood the market, and a price far below zero would flatten the rest. */
function priceAxis() {
  const prices = series("price");
  if (Math.min(...prices) >= 0 || frames.at(-1).price <= 0) return {};
  return { range: [0, 1.15 * Math.max(...prices, ...series("targetPrice"))] };
}

const price = (frame) =>
  frame.price === null ? "unknown" : `${number(frame.price, 4)} at ${gigabytes(frame.total)}`;

const traffic = (frame) => `${bytes(frame.bytes)} in ${counted(frame.messages, "message")}`;
