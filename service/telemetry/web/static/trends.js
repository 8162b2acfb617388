// One cell against the pack, day by day.

import { LEFT, label, valueAxis } from "./axis.js";
import { byId, html, rebuild, svg, write } from "./dom.js";
import { counted, fixed, known } from "./format.js";

const REFRESH_MS = 60_000;
const TIMEOUT_MS = 15_000;
const MOST_DOTS = 45;
// `least` is the shortest axis, given the values' size: a steady cell must look steady.
const QUANTITIES = {
  capacity_ah: { unit: "Ah", least: (size) => 0.1 * size, is: "Capacity at each day's end" },
  resistance_mohm: { unit: "mΩ", least: (size) => 0.3 * size, is: "Resistance, half full and at room temperature" },
  leak_pct_per_day: { unit: "points a day", least: () => 0.5, is: "SOC lost against the other cells" },
  offset_pct: { unit: "points", least: () => 2, is: "SOC above the median cell's, as each day's mean" },
  given_ah: { unit: "Ah", least: () => 0.01, is: "Net charge from the equalizer on each day" },
};

const chart = byId("trend-chart");
const fields = { quantity: byId("trend-quantity"), cell: byId("trend-cell"), days: byId("trend-days") };
let trend = null;
let failure = "";
let askedMs = -Infinity;
let asked = 0;

export function watchTrends() {
  for (const field of Object.values(fields)) field.onchange = fetchTrend;
  byId("trend-file").href = "api/trends.csv";
  addEventListener("resize", draw);
}

export function showTrends(state) {
  byId("trends").hidden = !state.records?.state;
  if (byId("trends").hidden) return;
  rebuild(fields.cell, state.soc_pct.length, (count) => [
    html("option", { value: "" }, "Most unusual"),
    ...Array.from({ length: count }, (_, i) => html("option", { value: i + 1 }, `Cell ${i + 1}`)),
  ]);
  if (state.watching) fields.quantity.querySelector("[value=given_ah]")?.remove();
  const problem = state.history_problem;
  write(byId("trend-problem"), problem ? `New days are not being saved: ${problem}.` : "");
  if (!document.hidden && Date.now() - askedMs > REFRESH_MS) fetchTrend();
}

async function fetchTrend() {
  const mine = ++asked;
  askedMs = Date.now();
  const query = new URLSearchParams(Object.entries(fields).map(([key, field]) => [key, field.value]));
  const answer = await fetch(`api/trends?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => ({ error: "no answer from the daemon" }));
  if (mine !== asked) return;
  [trend, failure] = answer.error ? [null, `No history: ${answer.error}.`] : [answer, ""];
  draw();
}

function draw() {
  const { width } = chart.getBoundingClientRect();
  if (width <= 2 * LEFT) return; // as while the window is being resized
  const any = trend !== null && known(trend.median).length > 0;
  byId("trend-plot").classList.toggle("empty", !any);
  byId("trend-file").hidden = byId("trend-legend").hidden = !any;
  if (!any) {
    chart.replaceChildren();
    return write(byId("trend-note"), failure || "Nothing yet. The first entry is made after 8 minutes.");
  }
  const { days, values, sigmas, lowest, median, highest } = trend;
  const { unit, least } = QUANTITIES[trend.quantity];
  const [low, high] = [Math.min(...known(lowest)), Math.max(...known(highest))];
  const room = Math.max(0.08 * (high - low), (least(Math.abs(high)) - (high - low)) / 2, 1e-6);
  const [right, bottom] = [width - 6, chart.getBoundingClientRect().height - 22];
  const { y, marks, digits } = valueAxis(low - room, high + room, 6, bottom, right);
  const spanDays = days.at(-1) - days[0];
  const x = (i) => LEFT + 8 + (spanDays ? (days[i] - days[0]) / spanDays : 0.5) * (right - LEFT - 16);
  const at = (series, i) => `${x(i).toFixed(1)} ${y(series[i]).toFixed(1)}`;
  const line = (series) => runs(series).map((run) => `M${run.map((i) => at(series, i)).join("L")}h0`).join("");
  const band = (run) => [...run.map((i) => at(lowest, i)), ...[...run].reverse().map((i) => at(highest, i))];
  marks.push(
    svg("path", { class: "spread", d: runs(median).map((run) => `M${band(run).join("L")}z`).join("") }),
    svg("path", { class: "usual", d: line(median) }),
    svg("path", { class: "curve", d: line(values) }),
    ...(days.length > MOST_DOTS ? [] : runs(values).flat()).map((i) =>
      svg("circle", { cx: x(i), cy: y(values[i]), r: 3, class: "toned balancing" }),
    ),
    ...dates(x, bottom + 18, right),
  );
  chart.replaceChildren(...marks);
  write(byId("trend-key"), `Cell ${trend.cell}`);
  write(byId("trend-note"), described(digits + 1, unit, sigmas));
}

// The indices of each stretch of days that has values.
function runs(series) {
  const found = [];
  series.forEach((value, i) => {
    if (value !== null) i > 0 && series[i - 1] !== null ? found.at(-1).push(i) : found.push([i]);
  });
  return found;
}

const dayName = (i) => trend.dates[i] ?? `day ${trend.days[i]}`;

function dates(x, y, right) {
  const last = trend.days.length - 1;
  if (!last) return [label(x(0), y, dayName(0))];
  const marks = [label(LEFT, y, dayName(0), "start"), label(right, y, dayName(last), "end")];
  for (let i = 1, taken = LEFT + 35; i < last; i++) {
    if (x(i) - taken < 150 || right - x(i) < 150) continue;
    marks.push(label((taken = x(i)), y, dayName(i)));
  }
  return marks;
}

function described(digits, unit, sigmas) {
  const seen = runs(trend.values).flat();
  const what = `${QUANTITIES[trend.quantity].is}.`;
  if (!seen.length) return `${what} Not known for cell ${trend.cell}.`;
  const [first, last] = [seen[0], seen.at(-1)];
  const doubt = sigmas?.[last] ? `\u00a0±\u00a0${fixed(2 * sigmas[last], digits)}` : "";
  const days = counted(trend.days[last] - trend.days[first], "day");
  const before = first < last ? `; ${days} before, ${fixed(trend.values[first], digits, unit)}` : "";
  const now = `${fixed(trend.values[last], digits)}${doubt}\u00a0${unit}`;
  return `${what} Cell ${trend.cell}: ${now}${before}. Median: ${fixed(trend.median[last], digits, unit)}.`;
}
