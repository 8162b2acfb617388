// Each cell's SOC as a stem from the pack's mean, and the table of all its readings.

import { LEFT, cellNumbers, label, percentAxis } from "./axis.js";
import { byId, html, rebuild, svg, write } from "./dom.js";
import { counted, fixed, mean, signed } from "./format.js";

const SIGMAS = 2; // the doubt that the daemon itself acts on
// A converter's string side touches every cell a little. Only the main movers get a colour.
const NOTABLE_SHARE = 0.3;
// The width that a cell needs for its SOC, and for its voltage and temperature too.
const VALUE_PX = 32;
const DETAIL_PX = 54;

const chart = byId("cell-chart");
let pointerX = null;

export function watchPointer(redraw) {
  const point = (x) => {
    pointerX = x === null ? null : x - chart.getBoundingClientRect().left;
    redraw();
  };
  chart.onpointermove = chart.onpointerdown = (event) => point(event.clientX);
  chart.onpointerleave = (event) => event.pointerType === "mouse" && point(null);
  addEventListener("pointerdown", (event) => event.composedPath().includes(chart) || point(null));
}

export function showCells(state) {
  const cells = cellsOf(state);
  const target = state.aim === "equal-soc" ? state.target_gap_pct : null;
  byId("window-key").hidden = target === null;
  drawChart(cells, target);
  fillTable(cells);
}

export function cellsOf(state) {
  // Bleed switches are open while cells are sampled, so their current shows only in the flows.
  const balanceA = [...state.balance_a];
  for (const { source, sink, current_a: currentA } of state.flows) {
    if (!sink && balanceA[source[0] - 1] === 0) balanceA[source[0] - 1] = -currentA;
  }
  const notableA = Math.max(0.005, ...balanceA.map((a) => NOTABLE_SHARE * Math.abs(a)));
  const doubt = (sigma) => (sigma === null ? null : SIGMAS * sigma);
  return state.soc_pct.map((soc, i) => {
    const flowA = balanceA[i];
    const faults = state.faults.filter((fault) => fault.cells.includes(i + 1));
    return {
      number: i + 1,
      soc,
      doubt: doubt(state.soc_sigma_pct[i]),
      relativeDoubt: doubt(state.soc_relative_sigma_pct[i]),
      volts: state.cell_v[i],
      celsius: state.temperature_c[i],
      flowA,
      role: Math.abs(flowA) < notableA ? "idle" : flowA > 0 ? "taking" : "giving",
      capacityAh: state.capacity_ah[i],
      milliohms: state.resistance_mohm[i],
      health: state.health_pct[i],
      healthDoubt: doubt(state.health_sigma_pct[i]),
      severity: faults[0]?.severity ?? "",
      codes: faults.map((fault) => fault.code),
    };
  });
}

function drawChart(cells, target) {
  const { width, height } = chart.getBoundingClientRect();
  if (width <= LEFT) return; // as while the window is being resized
  const slot = (width - LEFT) / cells.length;
  const bottom = height - (slot >= DETAIL_PX ? 66 : 34);
  const x = (cell) => LEFT + slot * (cell.number - 0.5);
  const placed = cells.filter((cell) => cell.soc !== null);
  const picked = pointerX === null ? undefined : cells[Math.floor((pointerX - LEFT) / slot)];
  chart.replaceChildren(
    ...cells.filter((cell) => cell.severity).flatMap((cell) => flag(x(cell), slot, height, cell.severity)),
    ...(picked ? [box(x(picked), Math.max(slot, 4), 0, height, "picked")] : []),
    ...(placed.length
      ? plot(placed, target, { x, slot, bottom, width })
      : [label((LEFT + width) / 2, bottom / 2, "No SOC estimate yet")]),
    ...captions(cells, { x, slot, bottom, width }),
  );
  write(byId("cell-note"), picked ? described(picked) : extremes(placed));
}

function flag(centre, slot, height, severity) {
  return [
    box(centre, Math.max(slot - 2, 4), 0, height, `flagged ${severity}`),
    svg("circle", { cx: centre, cy: 10, r: 7, class: `toned ${severity}` }),
    label(centre, 14.5, "!", "badge"),
  ];
}

function box(centre, width, from, to, kind) {
  const [y, height] = [Math.min(from, to), Math.abs(to - from)];
  const rx = Math.min(width / 4, 3);
  return svg("rect", { x: centre - width / 2, y, width, height, rx, class: kind });
}

function plot(cells, target, { x, slot, bottom, width }) {
  const socs = cells.map((cell) => cell.soc);
  const centre = mean(socs);
  // The target is a width, not a level: the window sits midway between the extremes.
  const middle = (Math.min(...socs) + Math.max(...socs)) / 2;
  const ends = (cell) => [-1, 1].map((side) => clamp(cell.soc + side * cell.relativeDoubt));
  const reach = Math.max(target ?? 1, 0.25);
  const span = [middle - reach, middle + reach, ...cells.flatMap(ends)];
  const [low, high] = [Math.min(...span), Math.max(...span)];
  const room = 0.14 * (high - low);
  const { y, marks } = percentAxis(low - room, high + room, 14, bottom, width);
  const thick = Math.min(slot * (slot < 8 ? 0.75 : 0.5), 44);
  const cap = slot < 8 ? 0 : 3;
  if (target !== null) {
    marks.push(box((LEFT + width) / 2, width - LEFT, y(middle - target / 2), y(middle + target / 2), "band"));
  }
  marks.push(svg("path", { class: "mean", d: `M${LEFT} ${y(centre)}H${width}` }));
  let whiskers = "";
  for (const cell of cells) {
    const [at, level, [foot, head]] = [x(cell), y(cell.soc), ends(cell).map(y)];
    marks.push(
      box(at, thick, y(centre), level, `stem ${cell.role}`),
      box(at, thick, level - 1.5, level + 1.5, `toned ${cell.role}`),
    );
    if (cell.relativeDoubt !== null) {
      whiskers += `M${at - cap} ${head}h${2 * cap}m${-cap} 0V${foot}m${-cap} 0h${2 * cap}`;
    }
    if (slot >= VALUE_PX) {
      const beyond = cell.soc >= centre ? head - 7 : foot + 16;
      marks.push(label(at, beyond, fixed(cell.soc, 1), "strong over"));
    }
  }
  return [...marks, svg("path", { class: cap ? "whisker" : "whisker dense", d: whiskers })];
}

const clamp = (percent) => Math.min(100, Math.max(0, percent));

function captions(cells, { x, slot, bottom, width }) {
  const marks = cellNumbers(cells.length, bottom + 28, width);
  for (const cell of cells) {
    const at = x(cell);
    if (cell.role !== "idle") {
      const [base, rise] = cell.role === "taking" ? [bottom + 12, -8] : [bottom + 4, 8];
      const half = slot < 8 ? 3.5 : 5;
      const d = `M${at - half} ${base}h${2 * half}l${-half} ${rise}z`;
      marks.push(svg("path", { class: `toned ${cell.role}`, d }));
    }
    if (slot >= DETAIL_PX) {
      marks.push(
        label(at, bottom + 45, fixed(cell.volts, 3, "V")),
        label(at, bottom + 61, fixed(cell.celsius, 1, "°C")),
      );
    }
  }
  return marks;
}

function described(cell) {
  return [
    `Cell ${cell.number}: ${fixed(cell.soc, 1)} ± ${fixed(cell.doubt, 1, "%")}`,
    fixed(cell.volts, 3, "V"),
    fixed(cell.celsius, 1, "°C"),
    `health ${healthOf(cell)}\u00a0%`,
    ...cell.codes,
  ].join(" · ");
}

const healthOf = (cell) => `${fixed(cell.health, 0)}\u00a0±\u00a0${fixed(cell.healthDoubt, 0)}`;

function extremes(cells) {
  if (!cells.length) return "No cell's SOC is known.";
  const ranked = [...cells].sort((a, b) => a.soc - b.soc);
  const named = (cell) => `cell\u00a0${cell.number},\u00a0${fixed(cell.soc, 1, "%")}`;
  return `Lowest ${named(ranked[0])} · highest ${named(ranked.at(-1))}`;
}

function fillTable(cells) {
  const body = byId("rows");
  const texts = (cell) => [
    fixed(cell.soc, 1),
    fixed(cell.doubt, 1),
    fixed(cell.volts, 3),
    fixed(cell.celsius, 1),
    signed(cell.flowA, 2),
    healthOf(cell),
    fixed(cell.capacityAh, cell.capacityAh < 1 ? 3 : 2),
    fixed(cell.milliohms, cell.milliohms < 1 ? 2 : 1),
  ];
  const row = (cell) => [html("th", { scope: "row" }, cell.number), ...texts(cell).map(() => html("td", {}))];
  rebuild(body, cells.length, () => cells.map((cell) => html("tr", {}, ...row(cell))));
  cells.forEach((cell, i) => {
    body.rows[i].className = cell.role;
    Object.assign(body.rows[i].cells[0], { className: cell.severity, title: cell.codes.join(", ") });
    texts(cell).forEach((text, column) => write(body.rows[i].cells[column + 1], text));
  });
  const { scrollWidth, clientWidth, scrollHeight, clientHeight } = byId("table");
  const ways = [scrollHeight > clientHeight + 1 && "down", scrollWidth > clientWidth + 1 && "sideways"].filter(Boolean);
  write(byId("readings-note"), counted(cells.length, "cell") + (ways.length ? `; scroll ${ways.join(" and ")}` : ""));
}
