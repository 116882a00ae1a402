// Devices' ids on the map, each where it covers no dot and no other id.

import { themed } from "dom.js";
import { ids, view } from "run.js";

const HEIGHT = 11;
const LONGEST = 14;

function shortened(id) {
  const letters = [...id];
  return letters.length > LONGEST ? `${letters.slice(0, LONGEST - 1).join("")}…` : id;
}

const overlap = ([x, y, width, height], [left, top, across, down]) =>
  x < left + across && left < x + width && y < top + down && top < y + height;

/** Label the chosen device and those of the `named` that have room. */
export function paintLabels(pen, spots, radius, named) {
  const [width, height] = [pen.canvas.clientWidth, pen.canvas.clientHeight];
  const inSight = (spot) => spot && overlap([...spot, 0, 0], [0, 0, width, height]);
  const others = named.filter((device) => device !== view.device);
  const devices = [view.device, ...others].filter((device) => inSight(spots[device]));
  const taken = devices.map((device) => {
    const [x, y] = spots[device];
    return [x - radius, y - radius, 2 * radius, 2 * radius];
  });
  const free = (box) =>
    box[0] >= 0 && box[0] + box[2] <= width && !taken.some((other) => overlap(box, other));

  pen.save();
  pen.font = `${HEIGHT}px ${getComputedStyle(document.body).fontFamily}`;
  Object.assign(pen, { strokeStyle: themed("well"), lineWidth: 3, lineJoin: "round" });
  pen.textBaseline = "top";
  const [ink, muted] = ["ink", "muted"].map(themed);
  for (const device of devices) {
    const [text, chosen] = [shortened(ids[device]), device === view.device];
    const boxes = around(spots[device], radius + (chosen ? 7 : 2), pen.measureText(text).width);
    const box = boxes.find(free) ?? (chosen && boxes[0]);
    if (!box) continue;
    taken.push(box);
    pen.fillStyle = chosen ? ink : muted;
    pen.strokeText(text, box[0], box[1]);
    pen.fillText(text, box[0], box[1]);
  }
  pen.restore();
}

/** Boxes to the right of a spot, to its left, above it and below it. */
function around([x, y], gap, width) {
  const corners = [
    [x + gap, y - HEIGHT / 2],
    [x - gap - width, y - HEIGHT / 2],
    [x - width / 2, y - gap - HEIGHT],
    [x - width / 2, y + gap],
  ];
  return corners.map((corner) => [...corner, width, HEIGHT]);
}
