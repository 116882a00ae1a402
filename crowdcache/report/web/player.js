// The play button and the step slider.

import { byId, counted, element, whole } from "dom.js";
import {
  change,
  EVENT_TONES,
  frameAt,
  frames,
  isOfTerms,
  lastFrame,
  newLinks,
  run,
  seek,
  steps,
  view,
  watch,
} from "run.js";

const MOST_TICKS = 40;

export function showPlayer() {
  const [slider, button] = [byId("slider"), byId("play")];
  slider.oninput = () => seek(slider.valueAsNumber);
  button.onclick = () => (view.playing ? seek(view.index) : play());

  watch([], () => {
    slider.max = lastFrame;
    slider.disabled = button.disabled = lastFrame === 0;
    byId("step").style.width = `${stepLabel(lastFrame).length}ch`;
    const marked = run.events.length > MOST_TICKS ? run.events.filter(isOfTerms) : run.events;
    byId("ticks").replaceChildren(...marked.map(tick));
  });
  watch(["playing"], () => button.setAttribute("aria-label", view.playing ? "Pause" : "Play"));
  watch(["index"], () => {
    slider.value = view.index;
    slider.style.setProperty("--played", along(view.index));
    slider.setAttribute("aria-valuetext", stepLabel(view.index));
    byId("step").value = stepLabel(view.index);
    byId("census").textContent = census(frames[view.index]);
  });
}

const along = (index) => `${(100 * index) / (lastFrame || 1)}%`;
const stepLabel = (index) => `Step ${whole(steps[index])}`;

function census(frame) {
  const fresh = newLinks().length;
  const parts = [
    counted(frame.present.size, "device"),
    counted(frame.links.length, "link") + (fresh ? ` (${whole(fresh)} new, in green)` : ""),
  ];
  if (frame.settled.some((settled) => settled !== null)) {
    parts.push(`${whole(frame.settled.filter(Boolean).length)} settled`);
  }
  return parts.join(" · ");
}

function tick(event) {
  const mark = element("i", { className: EVENT_TONES[event.kind] });
  mark.style.left = along(frameAt(event.step));
  return mark;
}

let nextPicture;

function play() {
  const from = view.index === lastFrame ? 0 : view.index;
  const framesPerSecond = Math.min(Math.max(frames.length / 30, 4), 12);
  let began;
  // Playback follows the clock, so a slow machine skips pictures and keeps the pace.
  function advance(now) {
    if (!view.playing) return;
    began ??= now;
    const position = from + ((now - began) / 1000) * framesPerSecond;
    if (position >= lastFrame) return seek(lastFrame);
    change({ index: Math.floor(position), glide: position % 1 });
    nextPicture = requestAnimationFrame(advance);
  }
  cancelAnimationFrame(nextPicture);
  change({ index: from, playing: true });
  nextPicture = requestAnimationFrame(advance);
}
