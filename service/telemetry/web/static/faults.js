// Each fault with its cells and its remedy. The daemon lists the gravest first.

import { send } from "./controls.js";
import { byId, html, rebuild, write } from "./dom.js";
import { capital, duration } from "./format.js";

export function showFaults({ faults, mode, watching }) {
  const codes = [...new Set(faults.map(({ code }) => code))];
  const groups = codes.map((code) => faults.filter((fault) => fault.code === code));
  const list = byId("faults");
  // Ages and figures are left out, or a screen reader would announce the alert again and again.
  const ageless = groups.map((group) => group.map(({ age_s, detail, ...fault }) => fault));
  rebuild(list, ageless, (all) => all.map(article));
  groups.forEach((group, i) => {
    const goesOn = group[0].severity === "warning" && mode !== "fault" && !watching ? "Does not stop balancing · " : "";
    const ageS = Math.max(...group.map((fault) => fault.age_s));
    write(list.querySelectorAll("time")[i], `${goesOn}for ${duration(ageS)}`);
    list.children[i].querySelectorAll(".detail").forEach((node, k) => {
      const { detail, latched } = group[k];
      rebuild(node, detail, () => [...withControls(capital(detail)), latched ? " (stays until cleared)" : ""]);
    });
  });
}

// Several cells can hold one code, and they share its remedy.
function article(group) {
  const { code, severity, remedy } = group[0];
  const cells = group.flatMap(({ cells }) => cells).sort((a, b) => a - b);
  const where = cells.length ? `, cell${cells.length > 1 ? "s" : ""} ${cells.join(", ")}` : "";
  return html(
    "article",
    { class: severity },
    html(
      "div",
      { class: "heading" },
      html("h2", {}, `${capital(severity)}: ${code}${where}`),
      html("time", { class: "quiet", "aria-live": "off" }),
    ),
    ...group.map(() => html("p", { class: "detail", "aria-live": severity === "warning" ? "off" : "assertive" })),
    html("p", { class: "remedy" }, ...withControls(remedy)),
    ...(group.some(({ latched }) => latched) ? [clearButton()] : []),
  );
}

function clearButton() {
  const button = html("button", { "aria-label": "Clear faults, now that it is mended" }, "Clear faults");
  button.onclick = () => send({ command: "clear-faults" });
  return button;
}

// The daemon words its remedies for a terminal.
const ON_THIS_PAGE = [
  [/send `clear-faults`/, "press Clear faults"],
  [/`clear-faults`/, "Clear faults"],
  [/send `set-soc`/, "set Known SOC under Controls"],
  [/(run) `check --exercise`/i, "$1 `cellbalance check CONFIG --exercise` with the service stopped"],
];

function withControls(text) {
  const worded = ON_THIS_PAGE.reduce((all, [terminal, page]) => all.replace(terminal, page), text);
  return worded.split(/`([^`]+)`/).map((part, i) => (i % 2 ? html("code", {}, part) : part));
}
