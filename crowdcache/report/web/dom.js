// Building elements and wording numbers. Nothing here parses HTML, so any id stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** An id, isolated so that right-to-left text cannot reorder what is around it. */
export const idText = (id) => element("bdi", {}, id);

/** Fill `node` with `build(data)`, unless it shows that already: the reader may be using it. */
export function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (node.shows !== key) node.replaceChildren(...build(data));
  node.shows = key;
}

export const pill = (text, tone = "") => element("span", { className: `pill ${tone}` }, text);

export const themed = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const onThemeChange = (listener) =>
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", listener);

const grouped = new Intl.NumberFormat("en");

export const whole = (count) => grouped.format(Math.round(count));

export const counted = (count, thing) => `${whole(count)} ${thing}${count === 1 ? "" : "s"}`;

export function number(value, digits = 3) {
  if (value === null) return "unknown";
  const short = Number(value.toPrecision(digits));
  const size = Math.abs(short);
  if (short < 0) return `−${number(size, digits)}`;
  if (size !== 0 && (size < 1e-3 || size >= 1e7)) return size.toExponential();
  return size >= 1000 ? whole(size) : String(size);
}

export function bytes(count) {
  const units = ["bytes", "kB", "MB", "GB", "TB"];
  const power = units.findLastIndex((_, index) => index === 0 || count >= 1000 ** index);
  return `${number(count / 1000 ** power)} ${units[power]}`;
}
