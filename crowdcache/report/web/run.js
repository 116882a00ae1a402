// The run's data, and what the reader has chosen to look at.

import { byId, gigabytes } from "dom.js";

function unpack(base64) {
  const text = atob(base64);
  const packed = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) packed[index] = text.charCodeAt(index);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

export const run = await unpack(byId("contents").textContent);
export const { frames, ids } = run;
export const steps = frames.map((frame) => frame.step);
export const lastFrame = frames.length - 1;

// A link from i to j is the number i × N + j, and comes as its rise over the link before.
for (const frame of frames) {
  const links = (frame.links = new Uint32Array(frame.links));
  for (let index = 1; index < links.length; index++) links[index] += links[index - 1];
  frame.away = new Set(frame.away);
  frame.withheld = new Set(frame.withheld);
}

/** The two devices of a link. */
export const ends = (link) => [Math.floor(link / ids.length), link % ids.length];

export function neighbours(frame, device) {
  const found = [];
  const count = ids.length;
  for (const link of frame.links) {
    if (link >= (device + 1) * count) break;
    if (link >= device * count) found.push(link - device * count);
    else if (link % count === device) found.push((link - device) / count);
  }
  return found;
}

/** A device's `supply` or `distance` in words. */
export function amount(frame, key, device) {
  if (frame.away.has(device)) return "away";
  return frame.withheld.has(device) ? "at its peak (withheld)" : gigabytes(frame[key][device]);
}

/** The first frame at or after a step. */
export function frameAt(step) {
  const index = steps.findIndex((shown) => shown >= step);
  return index < 0 ? lastFrame : index;
}

export const FAULT_TONES = { left: "bad", joined: "good", warning: "warn" };

/** `glide` is how far playback has got towards the next frame, from 0 to 1. */
export const view = { index: lastFrame, glide: 0, playing: false, colour: "supply", device: null };

/** The frame so many steps from the one in view, if the page holds that step. */
export function adjacent(offset) {
  const other = frames[view.index + offset];
  return other?.step === steps[view.index] + offset ? other : null;
}

/** The links in view that were not there a step before, if the page holds that step. */
export function newLinks() {
  const { links } = frames[view.index];
  const before = adjacent(-1)?.links ?? links;
  let at = 0;
  return links.filter((link) => {
    while (before[at] < link) at++;
    return before[at] !== link;
  });
}

const watchers = [];

/** Call `listener` now, and whenever one of these keys of `view` changes. */
export function watch(keys, listener) {
  watchers.push({ keys, listener });
  listener();
}

export function change(changes) {
  const changed = Object.keys(changes).filter((key) => view[key] !== changes[key]);
  Object.assign(view, changes);
  for (const { keys, listener } of watchers) {
    if (keys.some((key) => changed.includes(key))) listener();
  }
}

export const seek = (index) => change({ index, glide: 0, playing: false });
