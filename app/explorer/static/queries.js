// The queries: what each is called, which fields of a question it reads, and which methods suit it.

const AREA = ["within", "polygon"];
const CUTOFFS = ["min_distance", "max_distance"];
const COMMON = ["metric", "method", "k", "where", ...AREA, ...CUTOFFS];
const GROUP = [...COMMON, "members", "radius", "group_from", "group_weight", "group_where", "travel", "page"];
const RIVALS = ["rivals", "rivals_where", "weight"];
export const LABELS = ["same", "different"];

// `takes` is what the user places on the map. The queries marked `more` are folded away at first.
export const QUERIES = {
  ann: {
    title: "Meeting point",
    explanation: "Which points have the smallest total distance to the group? A heavier member pulls harder.",
    takes: "group",
    fields: GROUP,
    rule: { aggregate: "sum", order: "nearest" },
  },
  afn: {
    title: "Farthest away",
    explanation: "Which points have the largest total distance from the group? A heavier member pushes harder.",
    takes: "group",
    fields: GROUP,
    rule: { aggregate: "sum", order: "farthest" },
  },
  "ann-max": {
    title: "Fairest point",
    explanation: "Which points keep the longest trip shortest? Only the worst-off member counts.",
    takes: "group",
    fields: GROUP,
    rule: { aggregate: "max", order: "nearest" },
  },
  "group-knn": {
    title: "Your own rule",
    explanation: "Rank by the sum, max or min of the distances. In a sum, a negative weight repels.",
    takes: "group",
    fields: [...GROUP, "aggregate", "order", "quorum"],
  },
  "reverse-nn": {
    title: "Who picks me?",
    explanation: "Which points would have a newcomer at Q among their k nearest neighbours, or nearest rivals?",
    takes: "point",
    fields: [...COMMON, "members", ...RIVALS],
  },
  "closest-pair": {
    title: "Closest pairs",
    explanation: "Which two points are closest to each other? And which come next?",
    takes: "box",
    fields: [...COMMON, ...LABELS],
  },
  join: {
    title: "Partners",
    explanation: "Which are each point's k nearest partners? With no k, which pairs are within a distance?",
    takes: "area",
    fields: [...COMMON, ...LABELS, "to", "to_where"],
    more: true,
  },
  "best-sites": {
    title: "Best sites",
    explanation: "Which of these points would win the most customers? A site wins those that have no rival nearer.",
    takes: "area",
    fields: [...COMMON, ...RIVALS, "customers", "customers_where"],
    more: true,
  },
  "reverse-voronoi": {
    title: "Where to open?",
    explanation: "Where would a new site win most of these points? It wins those that have no rival nearer.",
    takes: "extent",
    fields: ["metric", "where", "extent", ...RIVALS],
    more: true,
  },
};

const SUMS = ["ann", "afn", "group-knn"];
const MAXES = ["ann-max", "group-knn"];
const FLAT = ["l2", "l1", "linf"];

// Where each paper's method is worth offering. The server decides, and says why if it refuses.
const PAPER_METHODS = {
  line: { queries: SUMS, dimensions: [1], metrics: FLAT },
  skyline: { queries: SUMS, dimensions: [2], metrics: ["l1", "linf"] },
  "cell-sweep": { queries: SUMS, dimensions: [2], metrics: ["l1", "linf"] },
  dragging: { queries: MAXES, dimensions: [2], metrics: ["l1", "linf"] },
  "farthest-voronoi": { queries: MAXES, dimensions: [2], metrics: ["l2"] },
  quadtree: { queries: ["reverse-nn"], dimensions: [1, 2, 3, 4], metrics: [...FLAT, "haversine"], needs: { k: 1 } },
  "candidate-pairs": { queries: ["closest-pair"], dimensions: [2], metrics: FLAT, needs: { k: 1 } },
};

export const isGeographic = (dataset) => dataset.metric === "haversine";
export const metricsFor = (dataset) => (isGeographic(dataset) ? ["haversine"] : FLAT);
export const takes = (question) => QUERIES[question.query].takes;
export const takesMembers = (question) => ["group", "point"].includes(takes(question));
export const serves = (query, dataset) => query !== "reverse-voronoi" || dataset.dimensions === 2;

export function methodsFor(dataset, { query, metric }) {
  const suited = Object.entries(PAPER_METHODS).filter(
    ([, { queries, dimensions, metrics }]) =>
      queries.includes(query) && dimensions.includes(dataset.dimensions) && metrics.includes(metric),
  );
  return ["auto", "tree", "scan", ...suited.map(([name]) => name)];
}

/** The changes to a question that choosing a method makes. */
export const withMethod = (method) => ({ method, ...PAPER_METHODS[method]?.needs });

/** How a group query scores a point: {aggregate, order, quorum}. */
export function ruleOf({ query, aggregate, order, quorum }) {
  return QUERIES[query].rule ?? { aggregate, order, ...(quorum !== null && { quorum }) };
}

/** The stored points of a result: two for a pair, none for a cell, and otherwise one. */
export const pointsOf = (result) => (result.a ? [result.a, result.b] : result.polygon ? [] : [result]);
