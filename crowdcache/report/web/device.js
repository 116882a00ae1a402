// The chosen device: its state at this step, its history and its log.

import { logAxis, positive, SlotChart, StepChart } from "chart.js";
import { byId, counted, element, fill, idText, whole } from "dom.js";
import { exposure } from "privacy.js";
import {
  amount,
  change,
  EVENT_TONES,
  frameAt,
  frames,
  ids,
  neighbours,
  run,
  seek,
  view,
  watch,
} from "run.js";

const MOST_NEIGHBOURS = 100;
const TONES = { ...EVENT_TONES, error: "bad", discard: "warn", step: "step" };

let rows = [];
let scrolledTo = null;

export function showDevice() {
  const picker = byId("picker");
  picker.onchange = () => change({ device: picker.value === "" ? null : Number(picker.value) });
  byId("close").onclick = () => change({ device: null });
  const supplyChart = run.slots ? new SlotChart(byId("history")) : chart("supply");
  const distanceChart = chart("distance");

  watch(["device"], () => {
    const { device } = view;
    for (let next = picker.length - 1; next < ids.length; next++) {
      picker.append(new Option(ids[next], next));
    }
    if (picker.value !== String(device ?? "")) picker.value = device ?? "";
    byId("device").hidden = device === null;
    byId("curves").hidden = device !== null;
    if (device === null) return;
    byId("device-id").textContent = byId("device-id").title = ids[device];
    byId("exposure").replaceChildren(...exposure(device));
    const history = (key) => frames.map((frame) => frame[key][device] ?? null);
    if (!run.slots) {
      const lines = supplyLines(history("supply"), history("target"));
      supplyChart.show("Supply", lines, () => ({ rangemode: "tozero" }));
    }
    const distance = { name: "distance", colour: "violet", values: positive(history("distance")) };
    distanceChart.show(`Distance from ${run.reference ?? "equilibrium"}`, [distance], logAxis);
    rows = logLines(device).map((line) => ({ step: line.step, node: logRow(line) }));
    byId("log").replaceChildren(...rows.map((row) => row.node));
  });
  watch(["device", "index"], () => {
    const [frame, { device }] = [frames[view.index], view];
    if (device === null) return;
    showStep(frame, device);
    if (run.slots) {
      const lines = supplyLines(frame.profile[device] ?? [], frame.targetProfile[device] ?? []);
      supplyChart.show("Supply by slot", lines);
    }
  });
}

const supplyLines = (values, targets) => [
  { name: "supply", colour: "accent", values },
  { name: run.reference, colour: "ink", dashed: true, values: targets },
];

function chart(key) {
  const words = (index) => (view.device === null ? "" : amount(frames[index], key, view.device));
  return new StepChart(byId("history"), words);
}

function showStep(frame, device) {
  const near = neighbours(frame, device);
  byId("device-state").textContent = `At step ${whole(frame.step)}: ${state(frame, device, near)}`;
  fill(byId("neighbours"), near.slice(0, MOST_NEIGHBOURS), (devices) => devices.map(chip));

  const log = byId("log");
  log.querySelector(".now")?.classList.remove("now");
  const row = rows.findLast(({ step }) => step <= frame.step)?.node;
  if (!row) return;
  row.classList.add("now");
  const place = `${device} ${frame.step}`;
  if (place !== scrolledTo) log.scrollTop = row.offsetTop - log.clientHeight / 2;
  scrolledTo = place;
}

function state(frame, device, near) {
  if (!frame.present.has(device)) return "away";
  const settled = frame.settled[device] ? ", settled" : "";
  return `${amount(frame, "supply", device)}, ${counted(near.length, "neighbour")}${settled}`;
}

const chip = (device) =>
  element("button", { title: ids[device], onclick: () => change({ device }) }, idText(ids[device]));

/** The device's own lines, its steps, and what the orchestrator says of it, in order. */
function logLines(device) {
  const own = run.logs[device];
  if (!own) return []; // a server sends it with its next news
  const closing = (line) => ["end", "error"].includes(line.event);
  const moves = run.events
    .filter((event) => event.device === device && event.kind !== "changed")
    .map(({ step, kind, detail }) => ({ step, event: kind, text: detail }));
  const earlier = own.filter((line) => !closing(line));
  const lines = [...moves, ...earlier, ...stepLines(device), ...own.filter(closing)];
  if (!own.length && !lines.some((line) => line.event === "step")) {
    lines.unshift({ step: 0, event: "…", text: "the run folder has no log of it" });
  }
  return lines.sort((one, other) => one.step - other.step);
}

function* stepLines(device) {
  let before = [];
  for (const frame of frames) {
    const near = neighbours(frame, device);
    const known = new Set(before);
    const kept = near.filter((other) => known.has(other)).length;
    const [gained, lost] = [near.length - kept, before.length - kept];
    const text = state(frame, device, near) + (gained || lost ? `; links +${gained} −${lost}` : "");
    const logged = (frame.supply[device] ?? null) !== null || frame.withheld[device];
    if (logged) yield { step: frame.step, event: "step", text };
    before = near;
  }
}

function logRow({ step, event, text }) {
  return element(
    "div",
    { className: TONES[event] ?? "", onclick: () => seek(frameAt(step)) },
    element("span", {}, String(step)),
    element("b", {}, event),
    element("span", {}, text),
  );
}
