// The six queries, and how a question becomes a request.
//
// A question is {query, metric, method, k, members: [{point, weight}], box, aggregate, order, quorum}.
// The query point of reverse-nn is its only member.

export const QUERIES = {
  ann: {
    title: "Meeting point",
    explanation: "Which points have the smallest total distance to the group? A heavier member pulls harder.",
    takes: "group",
    rule: { aggregate: "sum", order: "nearest" },
  },
  afn: {
    title: "Farthest away",
    explanation: "Which points have the largest total distance from the group? A heavier member pushes harder.",
    takes: "group",
    rule: { aggregate: "sum", order: "farthest" },
  },
  "ann-max": {
    title: "Fairest point",
    explanation: "Which points keep the longest trip shortest? Only the worst-off member counts.",
    takes: "group",
    rule: { aggregate: "max", order: "nearest" },
  },
  "group-knn": {
    title: "Your own rule",
    explanation: "Rank by the sum, max or min of the distances. In a sum, a negative weight repels.",
    takes: "group",
  },
  "reverse-nn": {
    title: "Who picks me?",
    explanation: "Which points would have a newcomer at Q among their k nearest neighbours?",
    takes: "point",
  },
  "closest-pair": {
    title: "Closest pairs",
    explanation: "Which two points inside the box are closest to each other? And which come next?",
    takes: "box",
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

export function scoreName(question) {
  if (takes(question) !== "group") return "distance";
  const { aggregate, quorum } = ruleOf(question);
  const name = { sum: "total distance", max: "longest distance", min: "shortest distance" }[aggregate];
  const weighted = question.members.some(({ weight }) => weight !== 1);
  return `${weighted ? "weighted " : ""}${name}${quorum ? ` of the nearest ${quorum}` : ""}`;
}

/** The request's body, or null while there is nothing to ask. */
export function requestBody(question) {
  const { query, metric, method, k, members, box } = question;
  const search = { k, metric, ...(method !== "auto" && { method }) };
  if (takes(question) === "box") return { ...(box && { within: box }), ...search };
  if (members.length === 0) return null;
  if (takes(question) === "point") return { point: members[0].point, ...search };
  const weights = members.map(({ weight }) => weight);
  return {
    group: members.map(({ point }) => point),
    ...(weights.some((weight) => weight !== 1) && { weights }),
    ...(query === "group-knn" && ruleOf(question)),
    ...search,
  };
}

/** The stored points of a result: two for a pair, otherwise one. */
export const pointsOf = (result) => (result.a ? [result.a, result.b] : [result]);
