// Polls the daemon, and says plainly when what is on the page is no longer live.

import { showCapacity } from "./capacity.js";
import { showCells, watchPointer } from "./cells.js";
import { forgetReply, showControls, watchControls } from "./controls.js";
import { byId, write } from "./dom.js";
import { showFaults } from "./faults.js";
import { duration, fixed } from "./format.js";
import { showHistory, watchSpans } from "./history.js";
import { showPaths } from "./paths.js";
import { headline, showSummary } from "./summary.js";
import { showTrends, watchTrends } from "./trends.js";

const POLL_MS = 500;
const TIMEOUT_MS = 5000;
const STALE_S = 4;
const HISTORY_S = 60; // between fetches of the daemon's history; the page adds its own points

const LINKS = {
  connecting: { name: "Connecting", tone: "" },
  live: { name: "Live", tone: "done" },
  stale: { name: "Stale", tone: "warning", why: "The daemon answers, but its control loop has stalled." },
  silent: { name: "Readings stale", tone: "warning", why: "The daemon runs, but lacks fresh readings of the pack." },
  lost: { name: "Connection lost", tone: "fault", why: "No answer from the daemon; trying again." },
};

let state = null;
let history = [];
let historyS = -Infinity; // the daemon's uptime when `history` was fetched
// On the wall clock, which unlike performance.now() runs on while a phone sleeps.
let openedMs = Date.now();
let heardMs = 0;
let measuredMs = 0;

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return [await response.json(), Number(response.headers.get("Age"))];
}

async function poll() {
  const [next, ageS] = await get("api/state");
  const sinceS = next.uptime_s - (state?.uptime_s ?? Infinity);
  // After a restart, or a time away, only the daemon knows what happened.
  if (sinceS < 0 || sinceS > STALE_S) historyS = -Infinity;
  if (next.uptime_s - historyS > HISTORY_S) {
    history = (await get("api/history"))[0].points;
    historyS = next.uptime_s;
  }
  if (!(history.at(-1)?.[0] >= next.uptime_s)) history.push([next.uptime_s, next.gap_pct, next.mode]);
  [state, heardMs, measuredMs] = [next, Date.now(), Date.now() - 1000 * ageS];
}

function linkNow() {
  const overdue = (sinceMs) => Date.now() - sinceMs > 1000 * STALE_S;
  if (overdue(heardMs)) return overdue(openedMs) ? "lost" : "connecting";
  if (heardMs - measuredMs >= 1000 * STALE_S) return "stale";
  // With an equalizer, a fault says the same, and must stay in full colour.
  return state.watching && state.stale ? "silent" : "live";
}

function showLink() {
  const link = linkNow();
  const { name, tone, why } = LINKS[link];
  const silentS = state?.cell_v.includes(null) ? state.cell_v_age_s : null; // else only the current is missing
  const ageS = link === "silent" ? silentS : state && (Date.now() - measuredMs) / 1000;
  const age = ageS === null ? "" : ` These readings are ${duration(ageS)} old.`;
  if (document.body.dataset.link === "lost" && link !== "lost") forgetReply();
  document.body.dataset.link = link;
  write(byId("link"), name);
  write(byId("outage"), why ? why + age : "");
  byId("outage").hidden = !why;
  byId("link").className = byId("outage").className = tone;
  const gist = link === "live" ? `${headline(state)}, gap ${fixed(state.gap_pct, 1, "%")}` : name;
  // A tab in the background does not poll, so its title claims nothing.
  document.title = `${document.hidden ? "" : `${gist} · `}${state?.pack ?? "cellbalance"}`;
}

function draw() {
  showLink();
  if (!state) return;
  document.body.classList.toggle("watching", state.watching);
  // The trend comes first, so that it is fetched while the rest is drawn.
  for (const show of [showTrends, showSummary, showFaults, showCells, showCapacity, showPaths, showControls]) {
    show(state);
  }
  showHistory(history, state);
}

async function follow() {
  // Any failure shows as a lost connection once the last answer is old enough.
  if (!document.hidden) await poll().catch(() => {});
  setTimeout(follow, POLL_MS);
  draw();
}

watchControls();
watchTrends();
watchSpans(draw);
watchPointer(() => state && showCells(state));
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => (openedMs = Date.now()));
setInterval(showLink, POLL_MS); // a request that hangs must not keep old readings looking live
follow();
