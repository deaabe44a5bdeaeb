// What the server has: its datasets, their points as far as the page has loaded them, and its travel modes.

import { listDatasets, listTravelModes } from "./api.js";
import { Points } from "./points.js";
import { isGeographic } from "./queries.js";
import { DEPENDENTS, effective, pick } from "./question.js";

const MAX_CACHED = 6;
const cache = new Map();

export let datasets = [];
export let travelModes = [];

export async function refresh() {
  [datasets, travelModes] = await Promise.all([listDatasets(), listTravelModes()]);
}

export const datasetNamed = (name) => datasets.find((dataset) => dataset.name === name);
export const sameSpace = (a, b) => a.dimensions === b.dimensions && isGeographic(a) === isGeographic(b);

/** The datasets that a query on this one can name, itself included. */
export const compatibleWith = (dataset) => datasets.filter((other) => sameSpace(dataset, other));

/** Resolves to the dataset's Points. */
export function loadPoints(dataset) {
  const key = `${dataset.name} ${dataset.version} ${dataset.created_at}`;
  const loading = cache.get(key) ?? Points.load(dataset);
  loading.catch(() => cache.delete(key));
  // A Map keeps its order, so the least recently used comes first.
  cache.delete(key);
  cache.set(key, loading);
  if (cache.size > MAX_CACHED) cache.delete(cache.keys().next().value);
  return loading;
}

/** The Points of each other dataset that a question names, by its field: {rivals, customers, to, group_from}. */
export async function relatedPoints(question) {
  const named = Object.entries(pick(effective(question), Object.keys(DEPENDENTS)));
  const known = named.filter(([, name]) => datasetNamed(name));
  const loaded = known.map(async ([field, name]) => [field, await loadPoints(datasetNamed(name))]);
  return Object.fromEntries(await Promise.all(loaded));
}
