// The question and the view, kept in the URL's fragment. Whatever cannot be read falls back to the example.

import { parseJson, parsePoint } from "./format.js";
import { parsePolygon } from "./polygons.js";
import { QUERIES, metricsFor, takes, takesMembers } from "./queries.js";
import { BLANK, fieldsOf, ownFields, pick } from "./question.js";

const MAX_POLYGON_LENGTH = 50_000; // Browsers refuse a very long address.
const OMITTED = "omitted";
const TESTS = ["any_of", "none_of", "contains", "min", "max"];

const isText = (value) => typeof value === "string";
const isListOf = (test) => (list) => Array.isArray(list) && list.every(test);
const isCondition = (row) => isText(row?.field) && TESTS.includes(row.test) && isText(row.text);
const isPage = (page) =>
  Number.isInteger(page?.skipped) && Number.isFinite(page.distance) && isListOf(isText)(page.ids);
const only = (test, value) => (test(value) ? value : undefined);

// How each field is written as text, and read back. `read` gives undefined for what it cannot read.
const plain = (read) => ({ write: String, read });
const json = (test) => ({ write: JSON.stringify, read: (text) => only(test, parseJson(text)) });
const oneOf = (...choices) => plain((text) => only(() => choices.includes(text), text));
const TEXT = plain((text) => text);
const COUNT = plain((text) => only(() => /^[1-9]\d{0,8}$/.test(text), Number(text)));
const NUMBER = plain((text) => only(Number.isFinite, Number(text)));
const FILTER = json(isListOf(isCondition));
const LABELS = json(isListOf(isText));
const BOX = { key: "box", write: ({ min, max }) => String([...min, ...max]), read: readBox };
const FORMATS = {
  metric: plain((text, dataset) => only(() => metricsFor(dataset).includes(text), text)),
  k: COUNT,
  quorum: COUNT,
  aggregate: oneOf("sum", "max", "min"),
  order: oneOf("nearest", "farthest"),
  members: { write: writeMembers, read: readMembers },
  radius: NUMBER,
  min_distance: NUMBER,
  max_distance: NUMBER,
  within: BOX,
  extent: BOX,
  polygon: { write: writePolygon, read: (text) => parsePolygon(text) ?? undefined },
  same: LABELS,
  different: LABELS,
  page: json(isPage),
};
const formatOf = (name) => ({ key: name, ...(FORMATS[name] ?? (name.endsWith("where") ? FILTER : TEXT)) });
const written = (name, value) => (value === null ? "" : formatOf(name).write(value));

/** The dataset's name, the query, the camera's view, any `problem`, and `applyTo`, which gives the question. */
export function readLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  const fallback = location.hash.length > 1 ? "ann" : "ann-max"; // The bare page asks the README's question.
  const query = oneOf(...Object.keys(QUERIES)).read(link.get("query")) ?? fallback;
  const view = parsePoint(link.get("view") ?? "", 3);
  return {
    name: link.get("dataset"),
    query,
    view: view?.[2] > 0 ? view : null,
    problem: link.get("polygon") === OMITTED && "This link's polygon was too large for it. Load the polygon again.",
    applyTo(example, dataset) {
      const parts = readParts(link, dataset, query);
      // A link holds the example's fields too, and those are not the user's own.
      const own = Object.keys(parts).filter((name) => written(name, parts[name]) !== written(name, example[name]));
      return { ...example, ...parts, own: ownFields(example, pick(parts, own)) };
    },
  };
}

export function writeLink(dataset, question, view) {
  const link = new URLSearchParams({ dataset: dataset.name, query: question.query });
  // A field that the example may fill is written even if it is blank.
  const fromExample = ["k", ...(takesMembers(question) ? ["members"] : ["within", "extent"])];
  if (question.query === "best-sites") fromExample.push("max_distance");
  for (const name of fieldsOf(question)) {
    const value = question[name];
    if ((value === BLANK[name] || value?.length === 0) && !fromExample.includes(name)) continue;
    link.set(formatOf(name).key, written(name, value));
  }
  const members = link.has("members") ? question.members : [];
  if (members.some(({ name }) => name)) link.set("names", JSON.stringify(members.map(({ name }) => name ?? "")));
  if (takes(question) === "point" && members[0]?.id !== undefined) link.set("id", members[0].id);
  link.set("view", view);
  history.replaceState(null, "", `#${String(link).replace(/%2C|%3B/g, decodeURIComponent)}`);
}

function readParts(link, dataset, query) {
  const parts = {};
  for (const name of QUERIES[query].fields) {
    const { key, read } = formatOf(name);
    const text = link.get(key);
    const blank = name === "k" && query === "join" ? null : BLANK[name];
    const value = text === null ? undefined : text === "" ? blank : read(text, dataset);
    if (value !== undefined) parts[name] = value;
  }
  if (!parts.members) return parts;
  const names = LABELS.read(link.get("names")) ?? [];
  const members = parts.members.map((member, index) => ({ ...member, name: names[index] || undefined }));
  if (QUERIES[query].takes === "group") return { ...parts, members };
  return { ...parts, members: members.slice(0, 1).map((member) => ({ ...member, id: link.get("id") ?? undefined })) };
}

function writeMembers(members) {
  return members.map(({ point, weight }) => (weight === 1 ? point : `${point}*${weight}`)).join(";");
}

function readMembers(text, { dimensions }) {
  const members = text.split(";").filter(Boolean).map((member) => {
    const [point, weight = 1] = member.split("*");
    return { point: parsePoint(point, dimensions), weight: Number(weight) };
  });
  return only(isListOf(({ point, weight }) => point && Number.isFinite(weight)), members);
}

function readBox(text, { dimensions }) {
  const corners = parsePoint(text, 2 * dimensions);
  return corners ? { min: corners.slice(0, dimensions), max: corners.slice(dimensions) } : undefined;
}

function writePolygon(polygon) {
  const text = JSON.stringify(polygon);
  return text.length > MAX_POLYGON_LENGTH ? OMITTED : text;
}
