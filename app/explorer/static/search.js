// Finds places by name: stored points through the API, and on the globe the base map's cities.

import { runQuery } from "./api.js";
import { loadBasemap } from "./map/basemap.js";
import { isGeographic } from "./queries.js";

const MAX_MATCHES = 8;
const MAX_CITIES = 2;
// Each field that is searched costs the server a pass over the data, so a large dataset gets only its names and ids.
const MAX_FIELDS = 6;
const LARGE_DATASET = 1_000_000;

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** The best matches, each {name, detail, point}, and `stored` unless it is a city. Of equals, those nearest `near`. */
export async function findPlaces(points, text, near, signal) {
  const [stored, cities] = await Promise.all([
    findStored(points, text, near, signal),
    isGeographic(points.dataset) ? findCities(text) : [],
  ]);
  return [...stored, ...cities].sort((a, b) => a.rank - b.rank).slice(0, MAX_MATCHES);
}

async function findStored(points, text, near, signal) {
  const { dataset, nameProperty } = points;
  const others = dataset.properties.filter(({ type }) => type === "string").map(({ name }) => name);
  const all = new Set([nameProperty ?? "id", "id", ...(dataset.count < LARGE_DATASET ? others : [])]);
  // A property called `id` hides the ids from filters, and only text can be searched.
  if (dataset.properties.some(({ name, type }) => name === "id" && type !== "string")) all.delete("id");
  const fields = [...all].slice(0, MAX_FIELDS);
  // Whole values are asked for too, or nearer points that only contain the text could crowd them out.
  const tests = [{ any_of: [text, text.toUpperCase()] }, { contains: text }];
  const asked = fields.flatMap((field) => tests.map((test) => ({ field, ...test })));
  const queries = asked.map((condition) => ({ group: [near], k: MAX_MATCHES, where: [condition] }));
  const { answers } = await runQuery(dataset.name, "ann/batch", { queries }, signal);

  const matches = new Map();
  answers.forEach(({ results }, index) => {
    const { field } = asked[index];
    for (const stored of results) {
      const value = String(Object.hasOwn(stored.properties, field) ? stored.properties[field] : stored.id);
      const rank = closeness(value, text) + (field === fields[0] ? 0 : 0.5);
      if (matches.get(stored.id)?.rank <= rank) continue;
      const name = points.nameOf(stored);
      const detail = value !== name ? `${field} ${value}` : name === stored.id ? dataset.name : stored.id;
      matches.set(stored.id, { name, detail, point: stored.point, stored, rank });
    }
  });
  return [...matches.values()];
}

/** A city comes after a stored point of that name, and before one that only has it in another property. */
async function findCities(text) {
  const wanted = folded(text);
  const rankOf = (name) => closeness(name, text) + 0.25;
  const { cities } = await loadBasemap();
  return cities
    .filter(({ name }) => folded(name).startsWith(wanted))
    .map(({ name, country, point }) => ({ name, detail: `city, ${country}`, point, rank: rankOf(name) }))
    .sort((a, b) => a.rank - b.rank)
    .slice(0, MAX_CITIES);
}

/** 0 for the whole value, 1 for the start of a word, and 2 for any other part. */
function closeness(value, text) {
  return folded(value) === folded(text) ? 0 : ` ${folded(value)}`.includes(` ${folded(text)}`) ? 1 : 2;
}
