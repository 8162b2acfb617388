// What a glance should tell: the mode and why, four figures, and the faults.

import { byId, html, rebuild, write } from "./dom.js";
import { capital, counted, duration, fixed, known, mean, signed } from "./format.js";

const RESTING_A = 0.05;
const WHY = {
  balancing: "Closing the gap between the cells.",
  balanced: "The cells are level, and nothing needs to move.",
  fault: "Balancing has stopped. The cause and its remedy are below.",
};
const GRAVEST_FIRST = ["alarm", "fault", "warning"];

export function showSummary(state) {
  const { mode, loop, current_a: currentA } = state;
  const [meanV, celsius] = [mean(state.cell_v), known(state.temperature_c)];
  const notes = [];
  if (meanV !== null) notes.push(fixed(meanV * state.cell_v.length, 1, "V"));
  if (celsius.length) notes.push(fixed(Math.max(...celsius), 0, "°C max"));
  const reason = mode === "fault" ? null : state.reason;
  const texts = {
    pack: state.pack,
    about: counted(state.cell_v.length, "cell"),
    mode: capital(mode) + (state.paused && mode !== "paused" ? ", and paused" : ""),
    why: reason ? `${capital(reason)}.` : (WHY[mode] ?? ""),
    gap: fixed(state.gap_pct, state.gap_pct < 3 ? 2 : 1, "%"),
    "gap-note": `target ${state.target_gap_pct} %`,
    eta: duration(state.eta_s || null),
    "eta-note": `${state.strategy} strategy`,
    soc: fixed(mean(state.soc_pct), 1, "%"),
    "soc-note": notes.join(" · "),
    current: signed(currentA, 2, "A"),
    "current-note": direction(currentA),
    loop: [
      `Up ${duration(state.uptime_s)}`,
      counted(loop.cycles, "cycle"),
      counted(loop.missed_deadlines, "missed deadline"),
      counted(loop.lapsed_leases, "lapsed lease"),
    ].join(" · "),
  };
  for (const [id, text] of Object.entries(texts)) write(byId(id), text);
  byId("mode").className = mode;
  showFaults(GRAVEST_FIRST.flatMap((severity) => state.faults.filter((f) => f.severity === severity)));
}

function direction(currentA) {
  if (currentA === null) return "not known";
  if (Math.abs(currentA) < RESTING_A) return "at rest";
  return currentA > 0 ? "charging" : "discharging";
}

function showFaults(faults) {
  const list = byId("faults");
  // Ages are left out, or a screen reader would announce the alert again every second.
  rebuild(list, faults.map(({ age_s, ...fault }) => fault), (all) => all.map(article));
  faults.forEach((fault, i) => write(list.querySelectorAll("time")[i], `for ${duration(fault.age_s)}`));
}

function article({ code, severity, latched, detail, remedy }) {
  return html(
    "article",
    { class: severity },
    html(
      "div",
      { class: "heading" },
      html("h2", {}, `${capital(severity)}: ${code}`),
      html("time", { class: "quiet", "aria-live": "off" }),
    ),
    html("p", {}, capital(detail), latched ? " (stays until cleared)" : ""),
    html("p", { class: "remedy" }, remedy),
  );
}
