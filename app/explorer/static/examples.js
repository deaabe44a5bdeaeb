// A worked example of each query, for any dataset: set in a part of it with a typical density.

import { between, clamp, measure, wrapped } from "./geometry.js";
import { QUERIES, isGeographic } from "./queries.js";

// About how many of the dataset's points an example spans. A group query needs a wide view,
// and the others need one in which single points can be told apart.
const GROUP_SPAN = 1500;
const BOX_SPAN = 30;
const WEIGHTS = { ann: [1, 1.5, 1, 1], afn: [1, 1.5, 1, 1], "ann-max": [1, 1, 1, 1], "group-knn": [2, 2, 1, -1] };

/** `sample` is a list of points spread over the dataset. */
export function example(query, dataset, sample) {
  const question = {
    query,
    metric: dataset.metric,
    method: "auto",
    k: 5,
    members: [],
    box: null,
    aggregate: "sum",
    order: "nearest",
    quorum: null,
  };
  if (sample.length === 0) return question;

  const around = nearestFirst(dataset, sample, typicalPoint(dataset, sample));
  const spanning = (count, share) => {
    const sampled = Math.min((count * sample.length) / dataset.count, share * sample.length);
    return around.slice(0, Math.max(8, sampled));
  };
  const geographic = isGeographic(dataset);
  if (QUERIES[query].takes === "box") {
    const { min, max } = boxAround(spanning(BOX_SPAN, 0.5), geographic);
    const [low, high] = roundPoints([between(min, max, -0.06), between(min, max, 1.06)], geographic);
    const limit = (corner) => corner.map((value, axis) => limited(value, geographic ? [360, 90][axis] : 1e100));
    return { ...question, k: 3, box: { min: limit(low), max: limit(high) } };
  }
  if (QUERIES[query].takes === "point") {
    // In a sample, neighbours are farther apart than they really are.
    const share = 0.5 * (sample.length / dataset.count) ** (1 / Math.min(2, dataset.dimensions));
    return { ...question, k: 2, members: [{ point: besideFirst(around, share, geographic), weight: 1 }] };
  }
  const points = roundPoints(spreadOut(dataset, spanning(GROUP_SPAN, 0.5), WEIGHTS[query].length), geographic);
  return { ...question, members: points.map((point, index) => ({ point, weight: WEIGHTS[query][index] })) };
}

function nearestFirst({ metric }, points, centre) {
  const measured = points.map((point) => ({ point, distance: measure(metric, point, centre) }));
  return measured.sort((a, b) => a.distance - b.distance).map(({ point }) => point);
}

function subsample(points, count) {
  const stride = Math.ceil(points.length / count);
  return points.filter((_, index) => index % stride === 0);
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
  return [...new Set(chosen)];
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

/** The same place, on the side of the antimeridian where `other` is. */
function unwrapped([longitude, latitude], [other]) {
  return [Math.abs(longitude - other) > 180 ? other + wrapped(longitude - other) : longitude, latitude];
}

const limited = (value, most) => clamp(value, -most, most);

function bestOf(items, score) {
  return items.map((item) => ({ item, score: score(item) })).reduce((a, b) => (b.score > a.score ? b : a)).item;
}
