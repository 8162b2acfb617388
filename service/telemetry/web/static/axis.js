import { svg } from "./dom.js";
import { fixed } from "./format.js";

export const LEFT = 44;

export const label = (x, y, text, kind = "") => svg("text", { x, y, class: kind }, text);

// A per cent axis with round ticks. Returns its scale and its marks.
export function percentAxis(low, high, top, bottom, right, most = 100) {
  const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20].find((s) => (high - low) / s <= 5) ?? 25;
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const marks = [];
  for (let n = Math.ceil(Math.max(low, 0) / step); n * step <= Math.min(high, most); n++) {
    marks.push(...tick(y(n * step), `${(n * step).toFixed(step < 1 ? 1 : 0)}%`, right));
  }
  return { y, marks };
}

// The same for any quantity. `digits` are those of its ticks.
export function valueAxis(low, high, top, bottom, right) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = decade * ([1, 2, 5].find((s) => (high - low) / (s * decade) <= 6) ?? 10);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const marks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) {
    marks.push(...tick(y(n * step), fixed(n * step, digits), right));
  }
  return { y, marks, digits };
}

function tick(y, text, right) {
  const at = Math.round(y) + 0.5;
  return [svg("path", { class: "grid", d: `M${LEFT} ${at}H${right}` }), label(LEFT - 6, at + 4, text, "end")];
}

// As many of the cells' numbers as fit.
export function cellNumbers(count, y, right) {
  const slot = (right - LEFT) / count;
  const every = [1, 2, 4, 6, 12, 24, 48].find((n) => n * slot >= (n > 1 ? 30 : 21)) ?? 96;
  const marks = [];
  for (let i = 0; i < count; i += every) {
    const at = LEFT + slot * (i + 0.5);
    if (at < right - 6) marks.push(label(at, y, i + 1, "strong"));
  }
  return marks;
}
