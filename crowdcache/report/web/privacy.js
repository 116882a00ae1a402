// The privacy audit: what each observer recovered, and what crossed the wire.

import { byId, bytes, counted, element, fill, idText, number, pill, whole } from "dom.js";
import { ids, run, watch } from "run.js";

const MOST_SENDERS = 8;
const TONES = { clean: "good", leak: "bad", partial: "bad" }; // anything else is unknown: "warn"
const percent = (share) => `${number(100 * share, 2)}%`;
const note = (...words) => element("p", { className: "muted sentence" }, ...words);

export const showPrivacy = () => watch([], () => fill(byId("audit"), run.privacy, parts));

function parts(audit) {
  if (audit.absent) return [note(`${audit.absent} `, element("code", {}, audit.command))];
  const { recorded, sent } = audit.coverage;
  const tone = TONES[audit.status] ?? "warn";
  const attacks = () => [
    element("div", { id: "observers" }, ...audit.observers.map(observer)),
    note(yardstick(audit)),
  ];
  return [
    element("p", { id: "verdict", className: `sentence ${tone}` }, audit.verdict),
    ...audit.findings.map(finding),
    ...(audit.attacked ? attacks() : []),
    ...[...audit.gaps.filter((gap) => !audit.verdict.includes(gap)), ...audit.notes].map((text) =>
      note(text)
    ),
    element("h3", {}, "What crossed the wire"),
    note(`${whole(recorded)} of ${counted(sent, "message")} were recorded.`),
    element("div", { id: "messages" }, ...messageTypes(audit).map(messageType)),
  ];
}

/** A sentence on who recovered one device's private values; none if there is no audit. */
export function exposure(device) {
  const audit = run.privacy;
  if (audit.absent) return [];
  if (!audit.attacked) return [pill("not attacked by the audit", "warn")];
  const who = (key, words, tone) => {
    const found = audit.observers.filter((each) => each[key].includes(ids[device]));
    return found.length ? [words, ...found.map(({ name }) => pill(name, tone))] : [];
  };
  const known = [...who("exposed", "Recovered by", "bad"), ...who("partly", "Partly by", "warn")];
  if (known.length) return known;
  if (audit.gaps.length) return [pill("not recovered, but the audit is incomplete", "warn")];
  return [pill("private values not recovered by the audit", "good")];
}

function yardstick({ scored, baseline, secrets, within }) {
  if (!scored) {
    return "The true costs are not in the folder, so a device counts if an attack’s check passes.";
  }
  const names = new Intl.ListFormat("en").format(secrets);
  return `A device counts as recovered when ${names} ${secrets.length > 1 ? "are" : "is"} within ` +
    `${percent(within)}. Guessing alone gets ${whole(baseline.recovered)} of ` +
    `${whole(baseline.devices)}. ${medianError(baseline)}`;
}

function medianError({ error }) {
  if (error === null) return "";
  return `Median error: ${error < 1e-5 ? "under 0.001%" : percent(error)}.`;
}

function observer(scores) {
  const { name, sees, devices, recovered, interval, exposed, partly, unnamed } = scores;
  const share = element("i", {});
  share.style.width = `${(100 * recovered) / (devices || 1)}%`;
  const doubtful = partly.length || unnamed || run.privacy.gaps.length;
  const remarks = [
    partly.length && `${counted(partly.length, "device")} partly known.`,
    unnamed && `Values of ${counted(unnamed, "device")} read, but not whose.`,
    interval && `95% interval: ${interval.map(percent).join(" to ")}.`,
    medianError(scores),
  ];
  return element(
    "article",
    { className: exposed.length ? "bad" : doubtful ? "warn" : "good" },
    element("h3", { className: "sentence" }, name),
    element(
      "p",
      {},
      element("b", {}, whole(recovered)),
      ` of ${counted(devices, "device")} recovered`,
    ),
    element("div", { className: "meter" }, share),
    ...remarks.filter(Boolean).map((remark) => element("small", {}, remark)),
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
function messageTypes(audit) {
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
