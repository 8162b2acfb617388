// Sends commands, and shows each reply.

import { byId, html, rebuild, write } from "./dom.js";

const REPLY_MS = 8000;
const SHOWN_MS = { done: 8000, refused: 20_000 }; // neither stays true for long
const TOKEN_KEY = `cellbalance-token ${location.pathname}`;

const NAMES = {
  pause: "Pause",
  resume: "Resume",
  "balance-now": "Balance now",
  "set-strategy": "Set strategy",
  "set-target": "Set target",
  "set-soc": "Set SOC",
  "clear-faults": "Clear faults",
  "forget-cell": "Forget cell",
  "save-recording": "Save recording",
};
const FORGET = "Discard the learnt cell and the SOCs? Learning them again takes a charge and a discharge.";
// Each form's arguments, or null to send nothing.
const ARGUMENTS = {
  "set-strategy": () => ({ strategy: byId("strategy").value }),
  "set-target": target,
  "set-soc": knownSoc,
};

const edited = new Set(); // forms that the state must not overwrite
let token = withStorage((storage) => storage.getItem(TOKEN_KEY));
let fading;

export function watchControls() {
  for (const button of document.querySelectorAll("button[data-command]")) {
    const { command } = button.dataset;
    button.onclick = () => (command !== "forget-cell" || confirm(FORGET)) && send({ command });
  }
  for (const form of document.querySelectorAll("form[data-command]")) {
    const { command } = form.dataset;
    form.oninput = () => edited.add(form);
    form.onsubmit = async (event) => {
      event.preventDefault();
      const given = ARGUMENTS[command]();
      if (given) await send({ command, ...given });
      edited.delete(form);
    };
  }
  byId("reply").onclick = () => tell("");
}

export function showControls(state) {
  rebuild(byId("strategy"), state.strategies, (names) => names.map((name) => html("option", {}, name)));
  for (const [id, value] of [["strategy", state.strategy], ["target", state.target_gap_pct]]) {
    const field = byId(id);
    if (!edited.has(field.form) && field !== document.activeElement) field.value = value;
    const unset = edited.has(field.form) && field.value !== String(value);
    write(field.form.querySelector("small"), unset ? `not set yet; it is ${value}` : "");
  }
  for (const control of document.querySelectorAll("[data-command]")) {
    const { command } = control.dataset;
    control.hidden = !state.commands.includes(command) || (command === "forget-cell" && state.cell_model !== "learnt");
  }
  byId("steering").hidden = state.watching;
  const recording = state.last_recording;
  write(byId("recording"), recording ? `Last recording: ${recording}` : "");
  byId("pause").classList.toggle("primary", !state.paused);
  byId("resume").classList.toggle("primary", state.paused);
}

// With a decimal point or a decimal comma. A number field would drop the comma, and read 0,5 as 5.
const decimal = (text) => (/^(\d+[.,]?\d*|[.,]\d+)$/.test(text) ? Number(text.replace(",", ".")) : NaN);

function target() {
  const gapPct = decimal(byId("target").value.trim());
  if (gapPct >= 0.1 && gapPct <= 50) return { gap_pct: gapPct };
  tell("Set target: give a number from 0.1 to 50.", "refused");
  return null;
}

function knownSoc() {
  const text = byId("known-soc").value.trim();
  // Commas part the values only where nothing else does, and one comma alone is a decimal one.
  const parts = /[\s;]/.test(text) || text.split(",").length === 2 ? /,?[\s;]+/ : /,/;
  const values = text.split(parts).filter(Boolean).map(decimal);
  if (!values.length || !values.every((value) => value >= 0 && value <= 100)) {
    tell("Set SOC: give numbers from 0 to 100, such as 80 or 80.5, 79, 81.", "refused");
    return null;
  }
  const question = `Set the SOC to ${values.join(", ")} %? It is refused if the voltages rule it out.`;
  return confirm(question) ? { soc_pct: values.length === 1 ? values[0] : values } : null;
}

export async function send(command) {
  const name = NAMES[command.command];
  tell(`${name}: sending…`);
  try {
    const response = await fetch("api/command", {
      method: "POST",
      headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
      body: JSON.stringify(command),
      signal: AbortSignal.timeout(REPLY_MS),
    });
    const reply = await response.json();
    if (reply.ok) tell(`${name}: ${reply.note ?? "done"}.`, "done");
    else tell(`${name} refused: ${reply.error}`, "refused");
    if (response.status === 401 && (await askForToken())) await send(command);
  } catch {
    tell(`${name}: no reply. It may not have been carried out.`, "refused");
  }
}

// Whatever it said while the daemon was away is now out of date.
export const forgetReply = () => tell("");

function tell(text, tone = "") {
  clearTimeout(fading);
  write(byId("reply"), text);
  byId("reply").className = tone;
  if (tone) fading = setTimeout(tell, SHOWN_MS[tone], "");
}

async function askForToken() {
  const dialog = byId("unlock");
  write(byId("unlock-title"), token ? "That token is wrong" : "Commands need the token");
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  token = dialog.returnValue === "send" ? byId("token").value.trim() : null;
  byId("token").value = "";
  withStorage((storage) =>
    token && byId("remember").checked ? storage.setItem(TOKEN_KEY, token) : storage.removeItem(TOKEN_KEY),
  );
  return token !== null;
}

// A browser that blocks storage throws at the mere mention of it.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}
