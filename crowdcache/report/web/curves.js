// Error, price and traffic and, for a vector game, the total in each slot.

import { logAxis, positive, SlotChart, StepChart } from "chart.js";
import { byId, bytes, counted, number, whole } from "dom.js";
import { frames, quantity, run, view, watch } from "run.js";

const bytesAxis = () => ({
  autorangeoptions: { minallowed: 0, include: 10 },
  tickformat: "~s",
  ticksuffix: "B",
});

const series = (key) => frames.map((frame) => frame[key]);
const known = (key) => frames.some((frame) => frame[key] !== null);
const chart = (words) => new StepChart(byId("curves"), (index) => words(frames[index]));

export function showCurves() {
  const [errors, prices] = [chart(errorWords), chart(priceWords)];
  watch([], () => {
    showErrors(errors);
    showPrices(prices);
  });
  if (run.slots) {
    const slots = new SlotChart(byId("curves"));
    watch(["index"], () => showSlots(slots, frames[view.index]));
  }
  const traffic = chart(trafficWords);
  watch([], () => {
    const line = { name: "bytes", colour: "violet", filled: true, values: series("bytes") };
    traffic.show("Traffic per step", [line], bytesAxis);
  });
}

function showErrors(chart) {
  const tolerance = run.market ? [] : frames.map(() => run.tolerance);
  const [error, gap] = [positive(series("error")), positive(series("gap"))];
  const title = run.exact ? "Tracking error" : "Gap";
  chart.show(run.market ? title : "Convergence", [
    { name: run.exact ? "error" : "from final supply", colour: "accent", values: error },
    { name: "devices’ own gap", colour: "good", values: run.exact ? [] : gap },
    { name: "tolerance", colour: "muted", dashed: true, values: tolerance },
  ], logAxis);
}

/** A game with no price is drawn by its total. */
function showPrices(chart) {
  const [name, key, target] = known("price")
    ? [run.slots ? "Mean price" : "Price", "price", "targetPrice"]
    : ["Total supply", "total", "targetTotal"];
  chart.show(name, [
    { name: "swarm", colour: "warn", values: series(key) },
    { name: "equilibrium", colour: "ink", dashed: true, values: series(target) },
  ], () => closeAxis(series(key), series(target)));
}

/** The first steps can flood the market, and a price far from the equilibrium would flatten the
 * rest. Such points are left off the scale. */
function closeAxis(values, targets) {
  const known = (all) => all.filter((value) => value !== null);
  const later = known([...values.slice(Math.floor(values.length / 4)), ...targets]);
  if (!later.length) return {};
  const [low, high] = [Math.min(...later), Math.max(...later)];
  const reach = Math.max(high - low, Math.abs(high) * (run.market ? 0.1 : 1));
  const near = known(values).map((value) => Math.min(Math.max(value, low - reach), high + reach));
  const [least, most] = [Math.min(low, ...near), Math.max(high, ...near)];
  const margin = (most - least) / 20;
  return margin ? { range: [least - margin, most + margin] } : {};
}

function showSlots(chart, frame) {
  chart.readout.value = `at step ${whole(frame.step)}`;
  chart.show("Total by slot", [
    { name: "swarm", colour: "good", values: frame.totals ?? [] },
    { name: "equilibrium", colour: "ink", dashed: true, values: frame.targetTotals ?? [] },
  ]);
}

function errorWords({ error, gap }) {
  if (run.exact) return `error ${number(error, 2)}`;
  return number(error ?? gap, 2);
}

const priceWords = ({ price, total }) =>
  price === null ? quantity(total) : `${number(price, 4)} at ${quantity(total)}`;

const trafficWords = (frame) =>
  frame.bytes === null
    ? "unknown"
    : `${bytes(frame.bytes)} in ${counted(Math.round(frame.messages), "message")}`;
