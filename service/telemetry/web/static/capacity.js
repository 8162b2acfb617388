// What the pack gives, what balancing has added and cost, and each cell's health.

import { LEFT, cellNumbers, label, percentAxis } from "./axis.js";
import { cellsOf } from "./cells.js";
import { byId, svg, write } from "./dom.js";
import { fixed, mean, signed } from "./format.js";

const SHORTEST_SPAN_PCT = 10; // matched cells must look level, not magnified
const UNLEARNT_PCT = 10; // with more doubt than this, a capacity is still mostly the config's

const chart = byId("health-chart");

export function showCapacity(state) {
  const { usable_ah: usableAh, loss_wh: lossWh } = state;
  const cells = cellsOf(state);
  const known = cells.filter((cell) => cell.health !== null);
  const learnt = known.some((cell) => cell.healthDoubt < UNLEARNT_PCT);
  const meanAh = mean(state.capacity_ah);
  const digits = meanAh < 1 ? 3 : meanAh < 20 ? 2 : 1;
  const share = `${fixed((100 * usableAh) / meanAh, 0, "%")} of the mean cell`;
  const named = (cell) => (cell === null ? fixed(null) : `Cell ${cell}`);
  const texts = {
    usable: fixed(usableAh, digits, "Ah"),
    "usable-note": usableAh === null ? "" : learnt ? share : "rough: still learning",
    added: signed(state.added_ah, digits, "Ah"),
    expected: signed(state.expected_added_ah, digits, "Ah"),
    "expected-note": state.expected_added_ah === null ? "no forecast just now" : "in all, if the plan is carried out",
    cost: fixed(lossWh, lossWh < 10 ? 2 : 0, "Wh"),
    "mean-cell": fixed(usableAh === null ? null : meanAh, digits, "Ah"),
    "mean-cell-note": usableAh === null ? "" : learnt ? `${fixed(mean(state.health_pct), 0, "%")} of the label` : "still learning",
    ...gain("resistors", state, digits, learnt),
    ...gain("active", state, digits, learnt),
    "first-full": named(state.charge_limiting_cell),
    "first-empty": named(state.discharge_limiting_cell),
    learning: state.learning,
  };
  for (const [id, text] of Object.entries(texts)) write(byId(id), text);
  Object.assign(byId("cell-file"), { href: "api/cell", hidden: state.cell_model !== "learnt" });
  byId("full-charge").hidden = !state.needs_full_charge;
  drawChart(known, cells.length);
  write(byId("health-note"), extremes(known));
}

function gain(kind, { would_add: gains, usable_ah: usableAh }, digits, learnt) {
  const [likelyAh, leastAh] = gains ? [gains[`${kind}_ah`], gains[`${kind}_least_ah`]] : [null, null];
  const share = learnt ? signed(usableAh > 0 ? (100 * likelyAh) / usableAh : null, 0, "%") : "rough: still learning";
  const proven = Number(leastAh?.toFixed(digits)) ? `at least ${signed(leastAh, digits, "Ah")}` : "none is proven";
  return { [`by-${kind}`]: signed(likelyAh, digits, "Ah"), [`by-${kind}-note`]: gains ? `${share}; ${proven}` : "" };
}

function drawChart(cells, count) {
  const { width, height } = chart.getBoundingClientRect();
  if (width <= LEFT) return; // as while the window is being resized
  if (!cells.length) return chart.replaceChildren(label(width / 2, height / 2, "No estimate yet"));
  const [slot, bottom] = [(width - LEFT) / count, height - 22];
  const ends = (cell) => [-1, 1].map((side) => cell.health + side * cell.healthDoubt);
  const span = cells.flatMap(ends);
  const [low, high] = [Math.min(...span), Math.max(...span)];
  const room = Math.max(0.08 * (high - low), (SHORTEST_SPAN_PCT - (high - low)) / 2);
  const { y, marks } = percentAxis(low - room, high + room, 4, bottom, width, Infinity);
  const cap = slot < 8 ? 0 : 3;
  for (const cell of cells) {
    const [at, [foot, head]] = [LEFT + slot * (cell.number - 0.5), ends(cell).map(y)];
    const d = `M${at - cap} ${head}h${2 * cap}m${-cap} 0V${foot}m${-cap} 0h${2 * cap}`;
    const r = Math.min(Math.max(slot / 3, cell.severity ? 3 : 1), 5);
    marks.push(
      svg("path", { class: cap ? "whisker" : "whisker dense", d }),
      svg("circle", { cx: at, cy: y(cell.health), r, class: `toned ${cell.severity || "idle"}` }),
    );
  }
  chart.replaceChildren(...marks, ...cellNumbers(count, height - 4, width));
}

function extremes(cells) {
  if (!cells.length) return "No cell's capacity is known.";
  const ranked = [...cells].sort((a, b) => a.health - b.health);
  const [weakest, strongest] = [ranked[0], ranked.at(-1)];
  const named = (cell) =>
    `cell\u00a0${cell.number},\u00a0${fixed(cell.health, 0)}\u00a0±\u00a0${fixed(cell.healthDoubt, 0, "%")}`;
  if (strongest.health - weakest.health < 1) return "No difference between the cells has shown so far.";
  return `Weakest ${named(weakest)} · strongest ${named(strongest)}`;
}
