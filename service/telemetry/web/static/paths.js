// Flows and planned steps. Each has a strip of the whole pack, with its two sides marked.

import { byId, html, rebuild, svg, write } from "./dom.js";
import { counted, duration, fixed } from "./format.js";

const MOST_ROWS = 48;
const MOST_SEAMS = 32;

export function showPaths(state) {
  const cells = state.soc_pct.length;
  byId("movement").classList.toggle("busy", state.mode === "balancing");
  const unheard = state.balance_a.includes(null);
  const flows = unheard ? [] : state.flows;
  fill("flows", "path", cells, flows, (flow) => amperes(flow, state.balance_a), () =>
    unheard ? "Not known: the equalizer has not reported." : "No charge is moving.",
  );
  fill("plan", "step", cells, state.plan, (step) => duration(Math.ceil(step.remaining_s)), () =>
    state.mode === "balancing" ? "No plan ahead: deciding cycle by cycle." : "Nothing is planned.",
  );
}

// From a string into one of its own cells, what each source gives is tiny and tells little.
function amperes({ source, sink, current_a: currentA }, balanceA) {
  if (sink && sink[0] === sink[1] && overlap(source, sink)) return fixed(balanceA[sink[0] - 1], 2, "A net");
  return fixed(currentA, currentA < 0.1 ? 3 : 2, source[0] === source[1] ? "A" : "A each");
}

const overlap = (a, b) => a[0] <= b[1] && b[0] <= a[1];

function fill(id, noun, cells, paths, amount, whenEmpty) {
  const rows = paths.slice(0, MOST_ROWS).map((path) => [path.source, path.sink, amount(path)]);
  const hidden = paths.length - rows.length;
  const remark = hidden ? `and ${hidden} more` : rows.length ? "" : whenEmpty();
  write(byId(`${id}-note`), paths.length ? counted(paths.length, noun) : "");
  rebuild(byId(id), [rows, remark], () => [
    ...rows.map((each) => row(cells, ...each)),
    ...(remark ? [html("li", { class: "quiet" }, remark)] : []),
  ]);
}

function row(cells, source, sink, amount) {
  const name = ([first, last]) => {
    if (first === last) return `Cell ${first}`;
    return last - first + 1 === cells ? "Whole pack" : `Cells ${first}–${last}`;
  };
  const words = `${name(source)} → ${sink ? name(sink).toLowerCase() : "bleed resistor"}`;
  return html("li", {}, html("span", {}, words), html("b", {}, amount), strip(cells, source, sink));
}

function strip(cells, source, sink) {
  const sides = [[source, "giving"], [sink, "taking"]].filter(([run]) => run);
  // Where one side holds the other, the wider goes behind it, faintly.
  const size = ([[first, last]]) => last - first + 1;
  sides.sort((a, b) => size(b) - size(a));
  const nested = sink && overlap(source, sink);
  const runs = sides.map((side, i) => {
    const width = Math.max(size(side), cells / 60);
    const x = Math.min(side[0][0] - 1, cells - width);
    const opacity = nested && i === 0 ? 0.3 : 1;
    return svg("rect", { x, width, height: 1, opacity, class: `toned ${side[1]}` });
  });
  const seams = Array.from({ length: cells <= MOST_SEAMS ? cells - 1 : 0 }, (_, i) => `M${i + 1} 0v1`);
  return svg(
    "svg",
    { viewBox: `0 0 ${cells} 1`, preserveAspectRatio: "none", "aria-hidden": true },
    svg("rect", { width: cells, height: 1, class: "track" }),
    ...runs,
    svg("path", { d: seams.join(""), class: "seams" }),
  );
}
