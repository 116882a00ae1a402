// What a device's colour means, and the key that says so.

import { byId, gigabytes, number, onThemeChange, themed } from "dom.js";
import { change, frames, run, view, watch } from "run.js";

const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);

// The first steps overshoot, and would leave few colours for the supplies that matter.
const laterFrames = frames.slice(Math.floor(frames.length * 0.75));
const topSupply = largest(laterFrames.map((frame) => largest(frame.supply))) || 1;
const topError = Math.ceil(Math.log10(topSupply));
const lowError = Math.floor(Math.log10(topSupply * run.tolerance)) - 1;

const SCALES = {
  supply: { low: "0", high: gigabytes(topSupply), share: (value) => value / topSupply },
  distance: {
    low: number(10 ** lowError),
    high: gigabytes(10 ** topError),
    share: (value) => (Math.log10(value) - lowError) / (topError - lowError),
  },
};

let palette;

export function colourOf(value) {
  const share = Math.min(Math.max(SCALES[view.colour].share(value), 0), 1);
  return palette[Math.round(share * 255)];
}

export function showKey() {
  for (const radio of document.getElementsByName("colour")) {
    radio.onchange = () => change({ colour: radio.value });
  }
  watch(["colour"], () => {
    byId("key-low").textContent = SCALES[view.colour].low;
    byId("key-high").textContent = SCALES[view.colour].high;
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
