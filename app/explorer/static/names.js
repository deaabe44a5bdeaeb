// Which of a dataset's properties names its points, judged by its heading and by a sample of its values.

import { subsample } from "./geometry.js";

const NAME_WORD = /^(name|title|label|nom|nombre|nome|naam|navn|namn|nazwa|bezeichnung|название|名称|名前)$/i;
const ADDRESS_WORD = /^(address|addr|street|description|desc|notes?|comments?|remarks?)$/i;
const MIN_SCORE = 0.3;

/** The property's name, or null if the ids do better. */
export function nameProperty({ properties }, stored) {
  const sample = subsample(stored, 500);
  let best = { name: null, score: Math.max(MIN_SCORE, 0.9 * nameLikeness(sample.map(({ id }) => id))) };
  for (const { name } of properties.filter(({ type }) => type === "string")) {
    const values = sample.map((point) => (Object.hasOwn(point.properties, name) ? point.properties[name] : ""));
    const filled = values.filter(Boolean).length / values.length;
    const score = nameLikeness(values) * headingFactor(name) + (NAME_WORD.test(name) && filled > 0.1 ? 2 : 0);
    if (score > best.score) best = { name, score };
  }
  return best.name;
}

function headingFactor(heading) {
  const words = heading.split(/[^\p{L}]+|(?<=\p{Ll})(?=\p{Lu})/u);
  if (words.some((word) => NAME_WORD.test(word)) || /name$/i.test(heading)) return 2;
  return words.some((word) => ADDRESS_WORD.test(word)) ? 0.7 : 1;
}

/** From 0 to 1: highest if the values all differ, and all read as words. */
function nameLikeness(values) {
  return [...new Set(values)].reduce((sum, value) => sum + wordLikeness(value), 0) / (values.length || 1);
}

function wordLikeness(text) {
  const letters = text.match(/\p{L}/gu)?.length ?? 0;
  const forMachines = /:\/\/|@|^[{[]|^[\da-f-]{16,}$|^\d{4}-\d\d-\d\d/i.test(text);
  if (letters === 0 || text.length > 80 || forMachines) return 0;
  const isCode = /\d|_/.test(text) ? !text.includes(" ") : text.length <= 4 && !/[\p{Ll}\p{Lo}]/u.test(text);
  return isCode ? 0.6 : 1;
}
