// A worked example of each query, for any dataset: set in a part of it with a typical density.

import { compatibleWith } from "./catalog.js";
import { between, clamp, measure, subsample, unwrapped } from "./geometry.js";
import { QUERIES, isGeographic } from "./queries.js";
import { BLANK } from "./question.js";

// About how many of the dataset's points an example spans. A group query needs a wide view,
// and the others need one in which single points can be told apart.
const GROUP_SPAN = 1500;
const BOX_SPAN = 30;
const WHOLE_UP_TO = 60; // A dataset with no more points than this needs no box.
const WEIGHTS = { ann: [1, 1.5, 1, 1], afn: [1, 1.5, 1, 1], "ann-max": [1, 1, 1, 1], "group-knn": [2, 2, 1, -1] };
const README_GROUP = [
  { name: "Lisbon", point: [-9.14, 38.72], weight: 1 },
  { name: "Oslo", point: [10.75, 59.91], weight: 1 },
  { name: "Athens", point: [23.73, 37.98], weight: 1 },
];

export function example(query, { dataset, sample }) {
  const question = { ...BLANK, query, metric: dataset.metric };
  if (sample.length === 0) return question;
  const geographic = isGeographic(dataset);
  const { takes } = QUERIES[query];
  if (takes === "group" && geographic && spansEurope(sample)) return { ...question, members: README_GROUP };

  const around = nearestFirst(dataset, sample, typicalPoint(dataset, sample));
  const spanning = (count, share) => {
    const sampled = Math.min((count * sample.length) / dataset.count, share * sample.length);
    return around.slice(0, Math.max(8, sampled));
  };
  if (takes === "group") {
    const points = roundPoints(spreadOut(dataset, spanning(GROUP_SPAN, 0.5), WEIGHTS[query].length), geographic);
    return { ...question, members: points.map((point, index) => ({ point, weight: WEIGHTS[query][index] })) };
  }
  // In a sample, neighbours are farther apart than they really are.
  const thinning = (sample.length / dataset.count) ** (1 / Math.min(2, dataset.dimensions));
  if (takes === "point") {
    return { ...question, k: 2, members: [{ point: besideFirst(around, 0.5 * thinning, geographic), weight: 1 }] };
  }
  const near = spanning(BOX_SPAN, 1);
  if (query === "reverse-voronoi") {
    const shrunk = near.map((point) => between(near[0], geographic ? unwrapped(point, near[0]) : point, thinning));
    return { ...question, extent: paddedBox(shrunk, 0.25, geographic) };
  }
  const within = dataset.count > WHOLE_UP_TO ? paddedBox(near, 0.06, geographic) : null;
  if (query !== "best-sites") return { ...question, within, k: query === "join" ? 1 : 3 };
  const customers = compatibleWith(dataset).find(({ name }) => /customer|client|demand/.test(name)) ?? dataset;
  const reach = thinning * measure(dataset.metric, near[0], near[near.length >> 1]);
  return { ...question, within, customers: customers.name, max_distance: Number(reach.toPrecision(1)) };
}

/** Whether the README's three colleagues have places to choose from. */
function spansEurope(sample) {
  const longitudes = sample.filter(([x, y]) => x > -10 && x < 30 && y > 36 && y < 60).map(([x]) => x);
  return Math.max(...longitudes) - Math.min(...longitudes) >= 10;
}

/** Wider than the points by `margin` times its size on each side, and never without an area. */
function paddedBox(points, margin, geographic) {
  const { min, max } = boxAround(points, geographic);
  const size = measure("linf", min, max) || 1;
  const padding = (axis) => margin * Math.max(max[axis] - min[axis], size / 2);
  const corners = [min.map((low, axis) => low - padding(axis)), max.map((high, axis) => high + padding(axis))];
  const limit = (corner) => corner.map((value, axis) => limited(value, geographic ? [360, 90][axis] : 1e100));
  const [low, high] = roundPoints(corners, false).map(limit);
  return { min: low, max: high };
}

function nearestFirst({ metric }, points, centre) {
  const measured = points.map((point) => ({ point, distance: measure(metric, point, centre) }));
  return measured.sort((a, b) => a.distance - b.distance).map(({ point }) => point);
}

/** Of a few candidates, the one with the median density around it: neither an outlier nor in a cluster. */
function typicalPoint({ metric }, sample) {
  const others = subsample(sample, 1000);
  const candidates = subsample(sample, 60).map((point) => {
    const distances = Float64Array.from(others, (other) => measure(metric, point, other)).sort();
    return { point, reach: distances[Math.ceil((others.length - 1) / 12)] };
  });
  return candidates.sort((a, b) => a.reach - b.reach)[candidates.length >> 1].point;
}

/** Points that are far from each other: each is the farthest from those before it. */
function spreadOut({ metric }, points, count) {
  const chosen = [points.at(-1)];
  while (chosen.length < count) {
    chosen.push(bestOf(points, (point) => Math.min(...chosen.map((other) => measure(metric, point, other)))));
  }
  return [...new Map(chosen.map((point) => [String(point), point])).values()];
}

/** Rounded to about a hundredth of their spread, which makes them easy to read and to edit. */
function roundPoints(points, geographic) {
  const { min, max } = boxAround(points, geographic);
  const power = Math.floor(Math.log10(measure("linf", min, max))) - 2;
  const rounded = points.map((point) => point.map((value) => Number(`${Math.round(value / 10 ** power)}e${power}`)));
  return rounded.flat().every(Number.isFinite) ? rounded : points;
}

/** A query point between the first point and its second neighbour, so that reverse-nn is sure to report the first. */
function besideFirst([first, ...others], share, geographic) {
  const neighbour = others.filter((point) => String(point) !== String(first)).slice(0, 2).at(-1) ?? first;
  const point = between(first, geographic ? unwrapped(neighbour, first) : neighbour, share);
  return point.map((value) => Number(value.toPrecision(9)));
}

function boxAround(points, geographic) {
  const inside = geographic ? points.map((point) => unwrapped(point, points[0])) : points;
  const corner = (pick) => inside[0].map((_, axis) => pick(...inside.map((point) => point[axis])));
  return { min: corner(Math.min), max: corner(Math.max) };
}

const limited = (value, most) => clamp(value, -most, most);

function bestOf(items, score) {
  return items.map((item) => ({ item, score: score(item) })).reduce((a, b) => (b.score > a.score ? b : a)).item;
}
