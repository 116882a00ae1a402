// What a device's colour means, and the key that says so.

import { byId, number, onThemeChange, themed } from "dom.js";
import { change, frames, quantity, run, view, watch } from "run.js";

let scales;

function measure() {
  // The first steps overshoot, and would leave few colours for the supplies that matter.
  const later = frames.slice(Math.floor(frames.length * 0.75)).flatMap((frame) => frame.supply);
  const low = later.reduce((least, value) => Math.min(least, value ?? 0), 0);
  const high = later.reduce((most, value) => Math.max(most, value ?? 0), 0) || (low ? 0 : 1);
  const topError = Math.ceil(Math.log10(high - low));
  const lowError = Math.floor(Math.log10((high - low) * run.tolerance)) - 1;
  scales = {
    supply: { low: number(low), high: quantity(high), share: (x) => (x - low) / (high - low) },
    distance: {
      low: number(10 ** lowError),
      high: quantity(10 ** topError),
      share: (value) => (Math.log10(value) - lowError) / (topError - lowError),
    },
  };
}

let palette;

export function colourOf(value) {
  const share = Math.min(Math.max(scales[view.colour].share(value), 0), 1);
  return palette[Math.round(share * 255)];
}

export function showKey() {
  for (const radio of document.getElementsByName("colour")) {
    radio.onchange = () => change({ colour: radio.value });
  }
  watch([], measure);
  watch(["colour"], () => {
    byId("key-low").textContent = scales[view.colour].low;
    byId("key-high").textContent = scales[view.colour].high;
  });
  mixPalette();
  onThemeChange(mixPalette);
}

function mixPalette() {
  const stops = themed("ramp").split(" ");
  const pen = new OffscreenCanvas(256, 1).getContext("2d");
  const ramp = pen.createLinearGradient(0, 0, 256, 0);
  // Most devices sell little, so the colours change faster at the low end.
  const place = (index) => (index / (stops.length - 1)) ** 1.4;
  stops.forEach((stop, index) => ramp.addColorStop(place(index), stop));
  pen.fillStyle = ramp;
  pen.fillRect(0, 0, 256, 1);
  const { data } = pen.getImageData(0, 0, 256, 1);
  palette = Array.from({ length: 256 }, (_, at) => `rgb(${data.slice(4 * at, 4 * at + 3)})`);
  byId("key-ramp").style.background = `linear-gradient(90deg, ${palette})`;
}
