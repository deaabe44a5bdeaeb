// The offline base map: Natural Earth's land, borders and cities. make_basemap.py describes the file.

import { mercator } from "./camera.js";
import { fill, stroke } from "./paint.js";

const RUN_LENGTH = 48; // A line is cut into runs of this many vertices, each with its own bounding box.
const MIN_STEP_PIXELS = 1.5;
const EMPTY = { land: [], borders: [], disputed: [], cities: [] };

let loading;

/** Resolves to {land, borders, disputed, cities}. If the file cannot be had, they are empty until the next call. */
export function loadBasemap() {
  loading ??= download().catch(() => {
    loading = null;
    return EMPTY;
  });
  return loading;
}

async function download() {
  const { body } = await fetch(new URL("../basemap.json.gz", import.meta.url));
  const file = await new Response(body.pipeThrough(new DecompressionStream("gzip"))).json();
  const [land, borders, disputed] = [file.land, file.borders, file.disputed].map((lines) =>
    lines.map((steps) => decoded(steps, file.unit)),
  );
  const cities = file.cities.map(([name, country, x, y, rank]) => ({ name, country, point: [x, y], rank }));
  return { land, borders, disputed, cities };
}

/** A line on the plane: {xs, ys, box, runs}. Each run starts at the vertex where the one before it ends. */
function decoded(steps, unit) {
  const count = steps.length / 2;
  const [xs, ys] = [new Float32Array(count), new Float32Array(count)];
  for (let at = 0, x = 0, y = 0; at < count; at++) {
    xs[at] = (x += steps[2 * at]) * unit;
    ys[at] = mercator((y += steps[2 * at + 1]) * unit);
  }
  const runs = [];
  for (let first = 0; first < count - 1; first += RUN_LENGTH) {
    const last = Math.min(first + RUN_LENGTH, count - 1);
    runs.push({ first, last, box: boxOf(xs, ys, first, last) });
  }
  return { xs, ys, box: boxOf(xs, ys, 0, count - 1), runs };
}

function boxOf(xs, ys, first, last) {
  const box = { west: Infinity, south: Infinity, east: -Infinity, north: -Infinity };
  for (let at = first; at <= last; at++) {
    box.west = Math.min(box.west, xs[at]);
    box.east = Math.max(box.east, xs[at]);
    box.south = Math.min(box.south, ys[at]);
    box.north = Math.max(box.north, ys[at]);
  }
  return box;
}

export function drawBasemap(context, camera, theme, { land, borders, disputed }) {
  if (land.length === 0) return;
  context.save();
  context.lineJoin = "bevel"; // Round joins cost more, and do not show on so thin a line.
  context.fillStyle = theme.water;
  context.fillRect(0, 0, camera.width, camera.height);
  const coast = pathOf(land, camera);
  fill(context, coast, theme.paper);
  stroke(context, coast, theme.coast);
  stroke(context, pathOf(borders, camera), theme.border);
  context.setLineDash([2, 3]);
  stroke(context, pathOf(disputed, camera), theme.border);
  context.restore();
}

function pathOf(lines, camera) {
  const path = new Path2D();
  const [left, top, right, bottom] = camera.frame;
  const [west, north] = camera.screenToPlane([left - 2, top - 2]);
  const [east, south] = camera.screenToPlane([right + 2, bottom + 2]);
  for (const lap of [-360, 0, 360]) {
    const view = { west: west - lap, east: east - lap, south, north };
    for (const line of lines) addLine(path, line, view, camera.planeToScreen([lap, 0]), camera.scale);
  }
  return path;
}

/** A run that is out of view becomes one straight edge, which stays in its box, so that a ring still fills rightly. */
function addLine(path, { xs, ys, box, runs }, view, [left, top], scale) {
  const least = MIN_STEP_PIXELS / scale;
  if (!overlap(box, view) || box.east - box.west + box.north - box.south < 2 * least) return;
  let [x, y] = [xs[0], ys[0]];
  path.moveTo(left + x * scale, top - y * scale);
  for (const run of runs) {
    for (let at = overlap(run.box, view) ? run.first + 1 : run.last; at <= run.last; at++) {
      if (at < run.last && Math.abs(xs[at] - x) + Math.abs(ys[at] - y) < least) continue;
      x = xs[at];
      y = ys[at];
      path.lineTo(left + x * scale, top - y * scale);
    }
  }
}

const overlap = (a, b) => a.west <= b.east && a.east >= b.west && a.south <= b.north && a.north >= b.south;
