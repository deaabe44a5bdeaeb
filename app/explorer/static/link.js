// The question and the view, kept in the URL's fragment. Whatever cannot be read falls back to the example.

import { parsePoint } from "./format.js";
import { QUERIES, metricsFor, takes } from "./queries.js";

const oneOf = (choices, value) => (choices.includes(value) ? value : undefined);
const positive = (text) => (/^[1-9]\d{0,8}$/.test(text) ? Number(text) : undefined);

/** The dataset's name, the query, the camera's view, and `parts(dataset)`: the rest of the question. */
export function readLink() {
  const link = new URLSearchParams(location.hash.slice(1));
  const query = oneOf(Object.keys(QUERIES), link.get("query")) ?? "ann";
  const view = parsePoint(link.get("view") ?? "", 3);
  return {
    name: link.get("dataset"),
    query,
    view: view?.[2] > 0 ? view : null,
    parts: (dataset) => readParts(link, dataset, QUERIES[query].takes),
  };
}

export function writeLink(dataset, question, view) {
  const { query, metric, method, k, aggregate, order, quorum, members, box } = question;
  const places =
    takes(question) === "box"
      ? { box: box ? [...box.min, ...box.max] : "" }
      : { members: members.map(({ point, weight }) => (weight === 1 ? point : `${point}*${weight}`)).join(";") };
  const rule = query === "group-knn" && { aggregate, order, ...(quorum && { quorum }) };
  const link = new URLSearchParams({ dataset: dataset.name, query, metric, method, k, ...rule, ...places, view });
  history.replaceState(null, "", `#${String(link).replace(/%2C|%3B/g, decodeURIComponent)}`);
}

function readParts(link, dataset, kind) {
  const members = readMembers(link.get("members"), dataset.dimensions);
  const parts = {
    metric: oneOf(metricsFor(dataset), link.get("metric")),
    method: link.get("method") ?? undefined,
    k: positive(link.get("k")),
    aggregate: oneOf(["sum", "max", "min"], link.get("aggregate")),
    order: oneOf(["nearest", "farthest"], link.get("order")),
    quorum: positive(link.get("quorum")),
    members: kind === "box" ? undefined : members?.slice(0, kind === "point" ? 1 : Infinity),
    box: kind === "box" ? readBox(link.get("box"), dataset.dimensions) : undefined,
  };
  return Object.fromEntries(Object.entries(parts).filter(([, value]) => value !== undefined));
}

function readMembers(text, dimensions) {
  const members = text?.split(";").filter(Boolean).map((member) => {
    const [point, weight = 1] = member.split("*");
    return { point: parsePoint(point, dimensions), weight: Number(weight) };
  });
  return members?.every(({ point, weight }) => point && Number.isFinite(weight)) ? members : undefined;
}

function readBox(text, dimensions) {
  if (text === "") return null;
  const corners = parsePoint(text ?? "", 2 * dimensions);
  return corners ? { min: corners.slice(0, dimensions), max: corners.slice(dimensions) } : undefined;
}
