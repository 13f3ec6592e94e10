// Values, spans and bytes as people read them.

const SPANS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
];

/** The two greatest units, as in `3 min 20 s`. */
export function span(seconds) {
  const index = SPANS.findIndex(([size]) => seconds >= size);
  if (index < 0) return "0 s";
  const [[size, unit], lesser] = [SPANS[index], SPANS[index + 1]];
  const rest = lesser ? Math.floor((seconds % size) / lesser[0]) : 0;
  return `${Math.floor(seconds / size)} ${unit}${rest ? ` ${rest} ${lesser[1]}` : ""}`;
}

export function ago(seconds) {
  if (seconds === null) return "never reported";
  return seconds < 2 ? "now" : `${span(seconds)} ago`;
}

export function size(bytes) {
  if (bytes < 1000) return `${bytes} B`;
  const power = Math.min(Math.floor(Math.log10(bytes) / 3), 4);
  return `${(bytes / 1000 ** power).toFixed(1)} ${" kMGT"[power]}B`;
}

export function count(number, thing, things = `${thing}s`) {
  return `${number} ${number === 1 ? thing : things}`;
}

/** An entity's value and its unit. */
export function reading({ value, kind, unit, precision, quantity, problem }) {
  if (value === null) return ["–", ""];
  if (kind === "boolean") return [(problem ? ["ok", "problem"] : ["off", "on"])[Number(value)], ""];
  if (kind === "text") return [value, ""];
  if (kind !== "number") return [String(value).replaceAll("_", " "), ""];
  if (quantity === "duration" && value >= 600) return [span(value), ""];
  return [value.toFixed(precision).replace("-", "−"), unit];
}

/** A command's value, which is any JSON if the command was refused. */
export function plain(value) {
  return typeof value === "string" ? value : JSON.stringify(value);
}

export function spacedHex(hex) {
  return hex.replace(/..(?!$)/g, "$& ");
}

export function printable(hex) {
  const letter = (pair) => {
    const code = parseInt(pair, 16);
    return code >= 0x20 && code < 0x7f ? String.fromCharCode(code) : "·";
  };
  return hex.replace(/../g, letter);
}

/** The agent's reasons begin in lower case, to follow a name in the log. */
export function sentence(text) {
  return text.replace(/^[a-z](?=[a-z]*\b[ ,])/, (first) => first.toUpperCase()).replace(/(?<=\w)$/, ".");
}
