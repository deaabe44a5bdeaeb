// Lines and polygons in a dataset's coordinates, as paths on the screen.

import { between, steps, wrapped } from "../geometry.js";
import { ringsOf } from "../polygons.js";

const MAX_EDGE_DEGREES = 1; // An edge that is straight in longitude and latitude is curved in Mercator.

/** A path through points. On the globe it runs on across the edge of the map, and comes back on the other side. */
export function trace(camera, points, path = new Path2D()) {
  let previous = camera.x;
  const pixels = points.map((point) => {
    const [x, y] = camera.project(point);
    previous = camera.geographic ? previous + wrapped(x - previous) : x;
    return camera.planeToScreen([previous, y]);
  });
  const world = 360 * camera.scale;
  for (const shift of camera.geographic ? [-world, 0, world] : [0]) {
    if (pixels.every(([left]) => left + shift < 0) || pixels.every(([left]) => left + shift > camera.width)) continue;
    pixels.forEach(([left, top], index) => path[index ? "lineTo" : "moveTo"](left + shift, top));
  }
  return path;
}

/** The same with a polygon's edges, which are straight in the coordinates. */
export function traceEdges(camera, vertices, path) {
  if (!camera.geographic) return trace(camera, vertices, path);
  const points = vertices.flatMap((vertex, index) => {
    const from = vertices[index - 1] ?? vertex;
    const degrees = Math.min(720, Math.max(Math.abs(vertex[0] - from[0]), Math.abs(vertex[1] - from[1])));
    if (degrees <= MAX_EDGE_DEGREES) return [vertex];
    return steps(Math.ceil(degrees / MAX_EDGE_DEGREES)).map((share) => between(from.slice(0, 2), vertex, share));
  });
  return trace(camera, points, path);
}

export function tracePolygon(camera, polygon) {
  const path = new Path2D();
  for (const ring of ringsOf(polygon)) traceEdges(camera, ring, path);
  return path;
}
