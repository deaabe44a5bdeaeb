// Just enough geometry to draw with. Every answer comes from the server.

const EARTH_RADIUS = 6371008.8;
export const RADIANS = Math.PI / 180;

export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
export const wrapped = (longitude) => longitude - 360 * Math.round(longitude / 360);
export const between = (a, b, share) => a.map((value, axis) => value + share * (b[axis] - value));
export const middle = ({ min, max }) => between(min, max, 0.5);
export const pixelsApart = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);
export const steps = (count) => Array.from({ length: count + 1 }, (_, step) => step / count);

const DISTANCES = {
  l1: (p, q) => p.reduce((sum, value, axis) => sum + Math.abs(value - q[axis]), 0),
  l2: (p, q) => Math.sqrt(p.reduce((sum, value, axis) => sum + (value - q[axis]) ** 2, 0)),
  linf: (p, q) => p.reduce((most, value, axis) => Math.max(most, Math.abs(value - q[axis])), 0),
  haversine: (p, q) => {
    const across = Math.sin(((p[0] - q[0]) * RADIANS) / 2) ** 2 * Math.cos(p[1] * RADIANS) * Math.cos(q[1] * RADIANS);
    const along = Math.sin(((p[1] - q[1]) * RADIANS) / 2) ** 2;
    return 2 * EARTH_RADIUS * Math.asin(Math.sqrt(clamp(across + along, 0, 1)));
  },
};

const AGGREGATES = {
  sum: (sum, term) => sum + term,
  max: (most, term) => Math.max(most, term),
  min: (least, term) => Math.min(least, term),
};

export const measure = (metric, p, q) => DISTANCES[metric](p, q);

/** The same place, on the side of the antimeridian where `other` is. */
export function unwrapped([longitude, latitude], [other]) {
  return [Math.abs(longitude - other) > 180 ? other + wrapped(longitude - other) : longitude, latitude];
}

export function subsample(points, count) {
  const stride = Math.ceil(points.length / count);
  return points.filter((_, index) => index % stride === 0);
}

/** A function from a point to its score under a group query's rule. */
export function scorer(members, metric, { aggregate, quorum }) {
  const distance = DISTANCES[metric];
  return (place) => {
    const terms = members.map(({ point, weight }) => weight * distance(place, point));
    return (quorum ? terms.sort((a, b) => a - b).slice(0, quorum) : terms).reduce(AGGREGATES[aggregate]);
  };
}

/** The members whose distances make up a result's score. */
export function decidingMembers(members, metric, { aggregate, quorum }, { point, member_distances: given }) {
  const distance = (member, index) => (given ? (given[index] ?? Infinity) : measure(metric, point, member.point));
  const terms = new Map(members.map((member, index) => [member, member.weight * distance(member, index)]));
  const counting = members.toSorted((a, b) => terms.get(a) - terms.get(b)).slice(0, quorum);
  return { sum: counting, max: counting.slice(-1), min: counting.slice(0, 1) }[aggregate];
}

/** A shortest path from p to q: along the axes in l1, and a great circle on the globe. */
export function route(metric, p, q) {
  if (metric === "l1") return [p, p.with(0, q[0]), q];
  if (metric !== "haversine") return [p, q];
  const [from, to, turn] = [p[1] * RADIANS, q[1] * RADIANS, (q[0] - p[0]) * RADIANS];
  const north = Math.cos(from) * Math.sin(to) - Math.sin(from) * Math.cos(to) * Math.cos(turn);
  const bearing = Math.atan2(Math.sin(turn) * Math.cos(to), north);
  const length = measure(metric, p, q);
  const pieces = clamp(Math.ceil(length / 20_000), 1, 64);
  return [...steps(pieces).slice(0, -1).map((share) => destination(p, bearing, share * length)), q];
}

/** The outline of all places within `radius` of `centre`, on the first two axes. */
export function ball(metric, centre, radius) {
  const bearings = steps(96).map((share) => share * 2 * Math.PI);
  if (metric === "haversine") return bearings.map((bearing) => destination(centre, bearing, radius));
  const [x, y = 0] = centre;
  return bearings.map((bearing) => {
    const heading = [Math.sin(bearing), Math.cos(bearing)];
    const stretch = radius / measure(metric, heading, [0, 0]);
    return [x + stretch * heading[0], y + stretch * heading[1]];
  });
}

export const reachesPole = ([, latitude], radius) => radius >= (90 - Math.abs(latitude)) * RADIANS * EARTH_RADIUS;

function destination([longitude, latitude], bearing, metres) {
  const [arc, from] = [metres / EARTH_RADIUS, latitude * RADIANS];
  const rise = Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(bearing);
  const outward = Math.cos(from) * Math.cos(arc) - Math.sin(from) * Math.sin(arc) * Math.cos(bearing);
  const turn = Math.atan2(Math.sin(bearing) * Math.sin(arc), outward);
  return [longitude + turn / RADIANS, Math.asin(clamp(rise, -1, 1)) / RADIANS];
}
