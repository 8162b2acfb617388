// The gap over time, above a strip that shows the mode.

import { LEFT, label, percentAxis } from "./axis.js";
import { byId, svg } from "./dom.js";
import { duration, fixed, known } from "./format.js";

const SHORTEST_S = 30;
const STEPS_S = [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600, 43200];

const chart = byId("gap-chart");
const buttons = [...byId("spans").children];
let longestS = 3600;

export function watchSpans(redraw) {
  for (const button of buttons) {
    button.onclick = () => {
      longestS = Number(button.dataset.spanS);
      for (const each of buttons) each.setAttribute("aria-pressed", each === button);
      redraw();
    };
  }
}

// Each point is [uptime_s, gap_pct, mode], oldest first.
export function showHistory(history, state) {
  const { width, height } = chart.getBoundingClientRect();
  if (width <= 2 * LEFT) return; // as while the window is being resized
  const [nowS, target] = [state.uptime_s, state.target_gap_pct];
  const points = history.filter(([timeS]) => timeS >= nowS - longestS && timeS < nowS);
  points.push([nowS, state.gap_pct, state.mode]);
  const spanS = Math.max(nowS - points[0][0], SHORTEST_S);
  const [right, bottom] = [width - 5, height - 32];
  const x = (timeS) => right - ((nowS - timeS) / spanS) * (right - LEFT);
  const gaps = known(points.map(([, gap]) => gap));
  const { y, marks } = percentAxis(0, 1.12 * Math.max(...gaps, 2 * target, 0.5), 6, bottom, right);

  for (const run of runsOf(points, ([, gap]) => gap === null)) {
    if (run[0][1] === null) continue;
    const d = `M${run.map(([timeS, gap]) => `${x(timeS).toFixed(1)} ${y(gap).toFixed(1)}`).join("L")}`;
    marks.push(
      svg("path", { class: "area", d: `${d}V${bottom}H${x(run[0][0])}z` }),
      svg("path", { class: "curve", d: `${d}h0` }),
    );
  }
  runsOf(state.watching ? [] : points, ([, , mode]) => mode).forEach(([[startS, , mode]], i, runs) => {
    const wide = Math.max(x(runs[i + 1]?.[0][0] ?? nowS) - x(startS), 1);
    marks.push(svg("rect", { x: x(startS), y: bottom + 5, width: wide, height: 5, class: `toned ${mode}` }));
  });
  const stepS = STEPS_S.find((s) => (s / spanS) * (right - LEFT) >= 80) ?? STEPS_S.at(-1);
  for (let agoS = stepS; agoS <= spanS; agoS += stepS) {
    marks.push(label(x(nowS - agoS), height - 4, `−${duration(agoS)}`));
  }
  marks.push(label(right, height - 4, document.body.dataset.link === "live" ? "now" : "last", "end"));
  if (state.aim === "equal-soc") {
    marks.push(
      svg("path", { class: "goal", d: `M${LEFT} ${y(target)}H${right}` }),
      label(LEFT + 6, y(target) - 5, "target", "start toned window"),
    );
  }
  if (state.gap_pct !== null) {
    marks.push(svg("circle", { cx: right, cy: y(state.gap_pct), r: 3.5, class: "toned balancing" }));
  }
  chart.replaceChildren(...marks);
  const [from, to] = [gaps[0] ?? null, state.gap_pct].map((gap) => fixed(gap, 1, "%"));
  chart.setAttribute("aria-label", `The gap went from ${from} to ${to} in ${duration(nowS - points[0][0])}`);
}

function runsOf(points, key) {
  const runs = [];
  for (const point of points) {
    if (runs.length && key(runs.at(-1)[0]) === key(point)) runs.at(-1).push(point);
    else runs.push([point]);
  }
  return runs;
}
