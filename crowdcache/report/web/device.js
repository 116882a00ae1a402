// The chosen device: its state at this step, its history and its log.

import { Chart, LOG_AXIS, positive } from "chart.js";
import { byId, counted, element, idText, whole } from "dom.js";
import { exposure } from "privacy.js";
import {
  amount,
  change,
  FAULT_TONES,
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
const TONES = { ...FAULT_TONES, error: "bad", discard: "warn", step: "step" };
const REFERENCE = run.exact ? "equilibrium" : "final supply";

let rows = [];

export function showDevice() {
  const picker = byId("picker");
  picker.append(...ids.map((id, device) => new Option(id, device)));
  picker.onchange = () => change({ device: picker.value === "" ? null : Number(picker.value) });
  byId("close").onclick = () => change({ device: null });
  const supplyChart = chart("Supply", "supply", { rangemode: "tozero" });
  const distanceChart = chart(`Distance from ${REFERENCE}`, "distance", LOG_AXIS);

  watch(["device"], () => {
    const { device } = view;
    picker.value = device ?? "";
    byId("device").hidden = device === null;
    byId("curves").hidden = device !== null;
    if (device === null) return;
    byId("device-id").textContent = byId("device-id").title = ids[device];
    byId("exposure").replaceChildren(...exposure(device));
    const history = (key) => frames.map((frame) => frame[key][device]);
    const target = frames.map(() => run.target[device]);
    supplyChart.show([
      { name: "GB", colour: "accent", values: history("supply") },
      { name: REFERENCE, colour: "muted", dashed: true, values: target },
    ]);
    distanceChart.show([{ name: "GB", colour: "violet", values: positive(history("distance")) }]);
    rows = logLines(device).map((line) => ({ step: line.step, node: logRow(line) }));
    byId("log").replaceChildren(...rows.map((row) => row.node));
  });
  watch(["device", "index"], () => {
    if (view.device !== null) showStep(frames[view.index], view.device);
  });
}

function chart(title, key, axis) {
  const readout = (index) => (view.device === null ? "" : amount(frames[index], key, view.device));
  return new Chart(byId("history"), title, readout, axis);
}

function showStep(frame, device) {
  const near = neighbours(frame, device);
  byId("device-state").textContent = `At step ${whole(frame.step)}: ${state(frame, device, near)}`;
  byId("neighbours").replaceChildren(...near.slice(0, MOST_NEIGHBOURS).map(chip));

  const log = byId("log");
  log.querySelector(".now")?.classList.remove("now");
  const row = rows.findLast(({ step }) => step <= frame.step)?.node;
  if (!row) return;
  row.classList.add("now");
  log.scrollTop = row.offsetTop - log.clientHeight / 2;
}

function state(frame, device, near) {
  if (frame.away.has(device)) return "away";
  const settled = frame.settled[device] ? ", settled" : "";
  return `${amount(frame, "supply", device)}, ${counted(near.length, "neighbour")}${settled}`;
}

const chip = (device) =>
  element("button", { title: ids[device], onclick: () => change({ device }) }, idText(ids[device]));

/** The device's own lines, its steps, and what the orchestrator says of it, in order. */
function logLines(device) {
  const own = run.logs[device];
  const closing = (line) => ["end", "error"].includes(line.event);
  const faults = run.faults
    .filter((fault) => fault.device === device)
    .map(({ step, kind, detail }) => ({ step, event: kind, text: detail }));
  const earlier = own.filter((line) => !closing(line));
  const lines = [...faults, ...earlier, ...stepLines(device), ...own.filter(closing)];
  if (!own.length) lines.unshift({ step: 0, event: "…", text: "the run folder has no log of it" });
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
    const logged = frame.supply[device] !== null || frame.withheld.has(device);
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
