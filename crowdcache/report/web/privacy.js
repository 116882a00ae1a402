// The privacy audit: what each observer recovered, and what crossed the wire.

import { byId, bytes, counted, element, idText, number, pill, whole } from "dom.js";
import { run } from "run.js";

const MOST_SENDERS = 8;
const audit = run.privacy;
const percent = (share) => `${number(100 * share, 2)}%`;
const note = (...words) => element("p", { className: "muted sentence" }, ...words);

export function showPrivacy() {
  const section = byId("privacy");
  if (audit.absent) {
    section.append(note(`${audit.absent} `, element("code", {}, audit.command)));
    return;
  }
  section.append(
    element(
      "p",
      { id: "verdict", className: `sentence ${audit.leaks ? "bad" : "good"}` },
      audit.verdict,
    ),
    ...audit.findings.map(finding),
    element("div", { id: "observers" }, ...audit.observers.map(observer)),
    note(yardstick()),
    ...audit.notes.map((text) => note(text)),
    element("h3", {}, "What crossed the wire"),
    note(
      `${whole(audit.coverage.recorded)} of ${
        counted(audit.coverage.sent, "message")
      } were recorded.`,
    ),
    element("div", { id: "messages" }, ...messageTypes().map(messageType)),
  );
}

/** A sentence on who recovered one device's costs; none if there is no audit. */
export function exposure(device) {
  if (audit.absent) return [];
  const who = audit.observers.filter(({ exposed }) => exposed.includes(device));
  if (!who.length) return [pill("costs not recovered by the audit", "good")];
  return ["Costs recovered by", ...who.map(({ name }) => pill(name, "bad"))];
}

function yardstick() {
  if (!audit.scored) {
    return "The true costs are not in the folder, so a device counts if an attack’s check passes.";
  }
  const { recovered, devices } = audit.baseline;
  return (
    `A device counts as recovered when both Q and h are within ${percent(audit.within)}. ` +
    `Guessing alone gets ${whole(recovered)} of ${whole(devices)}. ${medianErrors(audit.baseline)}`
  );
}

function medianErrors({ qError, hError }) {
  if (qError === null || hError === null) return "";
  const rough = (share) => (share < 1e-5 ? "under 0.001%" : percent(share));
  return `Median error: Q ${rough(qError)}, h ${rough(hError)}.`;
}

function observer(scores) {
  const { name, sees, devices, recovered, interval, exposed } = scores;
  const share = element("i", {});
  share.style.width = `${(100 * recovered) / (devices || 1)}%`;
  return element(
    "article",
    { className: exposed.length ? "bad" : "good" },
    element("h3", { className: "sentence" }, name),
    element(
      "p",
      {},
      element("b", {}, whole(recovered)),
      ` of ${counted(devices, "device")} recovered`,
    ),
    element("div", { className: "meter" }, share),
    element("small", {}, interval ? `95% interval: ${interval.map(percent).join(" to ")}.` : ""),
    element("small", {}, medianErrors(scores)),
    note(`Sees: ${sees}`),
  );
}

function finding({ kind, what, senders, count, step }) {
  const named = senders
    .slice(0, MOST_SENDERS)
    .flatMap((id) => [", ", id === null ? "the orchestrator" : idText(id)])
    .slice(1);
  const more = senders.length > MOST_SENDERS ? ` and ${senders.length - MOST_SENDERS} more` : "";
  const when = `${counted(count, "time")} from step ${whole(step)}, sent by `;
  const detail = element("span", { className: "muted" }, when, ...named, more);
  return element("p", { className: "finding" }, pill(kind, "bad"), " ", idText(what), ": ", detail);
}

/** The rows of the audit's table, by type of message and pair of roles, the bulkiest first. */
function messageTypes() {
  const types = new Map();
  for (const row of audit.fields) {
    const key = JSON.stringify([row.message, row.sender, row.receiver]);
    types.set(key, [...(types.get(key) ?? []), row]);
  }
  return [...types.values()].sort((one, other) => size(other) - size(one));
}

const size = (fields) => fields.reduce((sum, field) => sum + field.bytes, 0);

function messageType(fields, rank) {
  const { message, sender, receiver } = fields[0];
  const count = Math.max(...fields.map((field) => field.count));
  const summary = element(
    "summary",
    {},
    element("b", {}, message),
    element("span", { className: "muted" }, `${sender} → ${receiver}`),
    element("span", {}, `${counted(count, "message")}, ${bytes(size(fields))}`),
  );
  const open = rank === 0 || fields.some((field) => !field.declared);
  return element("details", { open }, summary, ...fields.map(fieldRow));
}

function fieldRow({ field, reveals, bytes: total, declared }) {
  return element(
    "div",
    { className: declared ? "" : "bad" },
    element("span", {}, element("code", {}, field)),
    element("span", { className: "sentence" }, reveals),
    element("span", { className: "muted" }, bytes(total)),
  );
}
