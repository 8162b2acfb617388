// Numbers as people read them. Unknown is a dash, never a zero.

const UNKNOWN = "–";

export const known = (values) => values.filter((value) => value !== null);

export function mean(values) {
  return values.includes(null) ? null : values.reduce((a, b) => a + b, 0) / values.length;
}

export function fixed(value, digits, unit = "") {
  if (value === null) return UNKNOWN;
  const text = Math.abs(value).toFixed(digits);
  return `${value < 0 && Number(text) ? "−" : ""}${text}${unit && `\u00a0${unit}`}`;
}

export function signed(value, digits, unit) {
  return (value > 0 && Number(value.toFixed(digits)) ? "+" : "") + fixed(value, digits, unit);
}

export function duration(seconds) {
  if (seconds === null) return UNKNOWN;
  const s = Math.round(seconds);
  const two = (size, large, part, small) => {
    const rest = Math.floor((s % size) / part);
    return `${Math.floor(s / size)} ${large}${rest ? ` ${rest} ${small}` : ""}`;
  };
  if (s < 60) return `${s} s`;
  if (s < 600) return two(60, "min", 1, "s");
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  return s < 172800 ? two(3600, "h", 60, "min") : two(86400, "d", 3600, "h");
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
