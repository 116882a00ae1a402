// The result at the top of the page, and the faults and settings at the bottom.

import { byId, element, idText, pill, whole } from "dom.js";
import { change, FAULT_TONES, frameAt, ids, run, seek } from "run.js";

const TONES = { converged: "good", not_converged: "warn", interrupted: "warn", failed: "bad" };

export function showOverview() {
  const { name, status, headline, reason, labels, figures, network, settings, notes } =
    run.overview;
  document.title = `${name} · CrowdCache`;
  for (const [id, text] of Object.entries({ name, headline, reason, network })) {
    byId(id).textContent = text;
  }
  byId("reason").classList.add(TONES[status]);
  byId("labels").append(
    pill(status.replace("_", " "), TONES[status]),
    ...labels.map((label) => pill(label)),
  );
  byId("figures").append(...figures.map(figure));
  for (const [label, value] of settings) {
    byId("settings").append(element("dt", {}, label), element("dd", {}, value));
  }
  byId("notes").append(...notes.map((note) => element("li", { className: "sentence" }, note)));
  byId("faults").append(...run.faults.map(fault));
  if (!run.faults.length) {
    byId("faults").append(
      element("li", { className: "muted" }, "No device left or joined, and no link failed."),
    );
  }
}

function figure([label, value, remark]) {
  const detail = element("dd", {}, element("b", {}, value), element("small", {}, remark));
  return element("div", {}, element("dt", {}, label), detail);
}

function fault({ step, kind, device, detail }) {
  function onclick() {
    seek(frameAt(step));
    change({ device });
    byId("swarm").scrollIntoView({ behavior: "smooth", block: "nearest" });
  }
  const words = device === null
    ? [detail]
    : ["Device ", idText(ids[device]), ` ${kind}`, detail && `: ${detail}`];
  const button = element("button", { onclick }, `Step ${whole(step)}`);
  return element("li", { className: FAULT_TONES[kind] }, button, element("span", {}, ...words));
}
