// What a glance should tell: the mode and why, and four figures.

import { byId, write } from "./dom.js";
import { capital, counted, duration, fixed, known, mean, signed } from "./format.js";

const RESTING_A = 0.05;
const STOPPED = "Balancing has stopped. The cause and its remedy are below.";
// What each mode means under each aim, and what the gap has in place of a target.
const AIMS = {
  "equal-soc": {
    balancing: "Closing the gap between the cells.",
    balanced: (state) =>
      state.gap_pct <= state.target_gap_pct
        ? "The gap is within the target, so nothing needs to move."
        : "The gap is not proven to be far enough over the target to start again.",
  },
  capacity: {
    balancing: "Moving charge so that the pack gives more before a cell is full or empty.",
    // The plan forecasts a whole discharge only for a pack that is run near empty.
    balanced: (state) =>
      state.expected_usable_ah === null
        ? "The pack has not lately been run near empty, so a small cell does not limit it yet. Unequal cells keep a gap in SOC."
        : "No move just now would add enough to pay for its loss. Unequal cells keep a gap in SOC.",
    gap: "no target: aiming at capacity",
  },
  "equal-voltage": {
    balancing: "Moving charge from the highest voltage to the lowest.",
    balanced: "The voltages give no cause to move charge. The SOCs may still differ.",
    gap: "no target: going by voltage",
  },
};
const WATCHING = { gap: "no target: only watching" };

const alarmed = (state) => state.faults.some((fault) => fault.severity === "alarm");

export function headline(state) {
  if (alarmed(state)) return "Alarm: go to the pack now";
  if (state.watching && state.mode !== "fault") return "Watching";
  return capital(state.mode) + (state.paused && state.mode !== "paused" ? ", and paused" : "");
}

function explained(state, words) {
  if (state.mode === "fault") return state.watching ? "The cause and its remedy are below." : STOPPED;
  if (state.watching) return "Measuring and diagnosing only. The config has no equalizer.";
  if (state.reason) return `${capital(state.reason)}.`;
  const why = words[state.mode] ?? "";
  return typeof why === "function" ? why(state) : why;
}

export function showSummary(state) {
  const { mode, loop, current_a: currentA } = state;
  const [meanV, celsius] = [mean(state.cell_v), known(state.temperature_c)];
  const notes = [];
  if (meanV !== null) notes.push(fixed(meanV * state.cell_v.length, 1, "V"));
  if (celsius.length) notes.push(fixed(Math.max(...celsius), 0, "°C max"));
  const words = AIMS[state.aim] ?? WATCHING;
  const [lowV, highV] = [Math.min, Math.max].map((end) => (meanV === null ? null : end(...state.cell_v)));
  const texts = {
    pack: state.pack,
    about: counted(state.cell_v.length, "cell"),
    mode: headline(state),
    why: explained(state, words),
    spread: fixed(meanV === null ? null : 1000 * (highV - lowV), 0, "mV"),
    "spread-note": meanV === null ? "" : `${fixed(lowV, 3)} to ${fixed(highV, 3, "V")}`,
    gap: fixed(state.gap_pct, state.gap_pct < 3 ? 2 : 1, "%"),
    "gap-note": words.gap ?? `target ${state.target_gap_pct} %`,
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
      ...(state.watching ? [] : [counted(loop.lapsed_leases, "lapsed lease")]),
      ...(loop.dropped_messages ? [`${counted(loop.dropped_messages, "bad message")} from the BMS`] : []),
    ].join(" · "),
  };
  for (const [id, text] of Object.entries(texts)) write(byId(id), text);
  byId("mode").className = !state.watching || mode === "fault" ? mode : state.stale ? "warning" : "done";
  byId("summary").classList.toggle("alarm", alarmed(state));
  showRecords(state.records);
}

function showRecords(records) {
  byId("records").hidden = !records || (records.state && records.recorder);
  byId("no-state").hidden = records?.state;
  byId("no-recorder").hidden = records?.recorder;
}

function direction(currentA) {
  if (currentA === null) return "not known";
  if (Math.abs(currentA) < RESTING_A) return "at rest";
  return currentA > 0 ? "charging" : "discharging";
}
