// Each fault with its cells and its remedy. The daemon lists the gravest first.

import { byId, html, rebuild, write } from "./dom.js";
import { capital, duration } from "./format.js";

export function showFaults({ faults, mode }) {
  const codes = [...new Set(faults.map(({ code }) => code))];
  const groups = codes.map((code) => faults.filter((fault) => fault.code === code));
  const list = byId("faults");
  // Ages are left out, or a screen reader would announce the alert again every second.
  const ageless = groups.map((group) => group.map(({ age_s, ...fault }) => fault));
  rebuild(list, ageless, (all) => all.map(article));
  groups.forEach((group, i) => {
    const goesOn = group[0].severity === "warning" && mode !== "fault" ? "Does not stop balancing · " : "";
    const ageS = Math.max(...group.map((fault) => fault.age_s));
    write(list.querySelectorAll("time")[i], `${goesOn}for ${duration(ageS)}`);
  });
}

// Several cells can hold one code, and they share its remedy.
function article(group) {
  const { code, severity, remedy } = group[0];
  const cells = group.flatMap(({ cell }) => cell ?? []).sort((a, b) => a - b);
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
    ...group.map(({ detail, latched }) =>
      html("p", {}, ...withCode(capital(detail)), latched ? " (stays until cleared)" : ""),
    ),
    html("p", { class: "remedy" }, ...withCode(remedy)),
  );
}

const withCode = (text) => text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? html("code", {}, part) : part));
