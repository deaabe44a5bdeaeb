// Numbers and names, for people.

export const integer = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${integer(count)} ${noun}${count === 1 ? "" : "s"}`;
export const coordinates = (point) => point.join(", ");

/** A formatter that gives all of `values` one unit and the same decimals, so that a column of them lines up. */
export function distances(values, metric, digits) {
  if (metric === "travel") return travelTime;
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const [divisor, unit] = metric !== "haversine" ? [1, ""] : largest < 1000 ? [1, " m"] : [1000, " km"];
  const allWhole = values.every((value) => Number.isInteger(value / divisor));
  const needed = allWhole ? 0 : digits - 1 - Math.floor(Math.log10(largest / divisor));
  const decimals = Math.max(0, Math.min(needed, unit ? 3 : Infinity));
  if (largest >= 1e12 || decimals > 10) return (value) => (value / divisor).toExponential(digits - 1) + unit;
  const fixed = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return (value) => fixed.format(value / divisor) + unit;
}

function travelTime(exact) {
  const seconds = Math.round(exact);
  const minutes = Math.round(exact / 60);
  const two = (count) => String(count % 60).padStart(2, "0");
  if (seconds >= 3600) return `${integer(Math.floor(minutes / 60))} h ${two(minutes)} min`;
  return seconds < 60 ? `${seconds} s` : `${Math.floor(seconds / 60)} min ${two(seconds)} s`;
}

export const amount = (value) => value.toLocaleString("en", { maximumSignificantDigits: 9 });

/** Cut between characters, never inside a surrogate pair. */
export function shortened(text, length) {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}

/** Without control characters, or the overrides of direction that would reverse the text after it in a label. */
export const oneLine = (text) => text.replace(/[\u202a-\u202e\u2066-\u2069]/g, "").replace(/\p{Cc}+/gu, " ");

export const duration = (ms) => (ms < 1 ? `${Math.round(ms * 1000)} µs` : `${integer(Number(ms.toPrecision(3)))} ms`);

/** A, B, … Z, and then numbers. */
export const memberLetter = (index) => (index < 26 ? String.fromCharCode(65 + index) : String(index + 1));

/** The point in "1.5, 2", or null unless it has just that many finite numbers. */
export function parsePoint(text, dimensions) {
  const point = (text.match(/[^\s,]+/g) ?? []).map(Number);
  return point.length === dimensions && point.every(Number.isFinite) ? point : null;
}

export function axisNames({ metric, dimensions }) {
  if (metric === "haversine") return "longitude, latitude";
  return ["x", "x, y", "x, y, z"][dimensions - 1] ?? `${dimensions} coordinates`;
}

/** What to say of text that `parsePoint` cannot read. */
export const pointAdvice = (dataset) => `Give ${axisNames(dataset)} as numbers, separated by commas.`;

/** Undefined unless the text is JSON. */
export function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
