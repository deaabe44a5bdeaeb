// Between a dataset's coordinates, the plane that they are drawn on, and the screen.
//
// The plane is the first two axes, or Web Mercator in degrees. It wraps round, and each place is drawn
// once, at its copy nearest to the middle of the view.

import { RADIANS, clamp, middle, wrapped } from "../geometry.js";
import { isGeographic } from "../queries.js";

// Mercator never reaches the poles, so beyond the tiles' edge the projection is linear.
const EDGE_LATITUDE = Math.atan(Math.sinh(Math.PI)) / RADIANS;
const POLAR_STRETCH = 2;
const POLE = 180 + POLAR_STRETCH * (90 - EDGE_LATITUDE);

export function mercator(latitude) {
  const beyond = Math.abs(latitude) - EDGE_LATITUDE;
  if (beyond > 0) return Math.sign(latitude) * (180 + POLAR_STRETCH * beyond);
  return Math.asinh(Math.tan(latitude * RADIANS)) / RADIANS;
}

function latitudeAt(y) {
  const beyond = Math.abs(y) - 180;
  if (beyond > 0) return Math.sign(y) * Math.min(90, EDGE_LATITUDE + beyond / POLAR_STRETCH);
  return Math.atan(Math.sinh(y * RADIANS)) / RADIANS;
}

export class Camera {
  x = 0;
  y = 0;
  span = 1; // How much of the plane the shorter side of the screen shows.
  width = 1;
  height = 1;

  constructor(dataset) {
    const origin = Array(dataset.dimensions).fill(0);
    this.dimensions = dataset.dimensions;
    this.geographic = isGeographic(dataset);
    this.bounds = dataset.bounds ?? { min: origin, max: origin };
  }

  /** Pixels to a unit of the plane. */
  get scale() {
    return Math.min(this.width, this.height) / this.span;
  }

  get view() {
    return [this.#rounded(this.x), this.#rounded(this.y), Number(this.span.toPrecision(4))];
  }

  set view([x, y, span]) {
    const finest = this.geographic ? 1e-5 : Math.max(1e-90, 1e-11 * Math.abs(x), 1e-11 * Math.abs(y));
    this.span = clamp(span, finest, this.geographic ? 2 * POLE : 1e101);
    this.x = this.geographic ? wrapped(x) : clamp(x, -1e100, 1e100);
    const farthest = this.geographic ? POLE : this.dimensions === 1 ? 0 : 1e100;
    this.y = clamp(y, -farthest, farthest);
  }

  project([x, y = 0]) {
    return [x, this.geographic ? mercator(y) : y];
  }

  planeToScreen([x, y]) {
    return [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale];
  }

  screenToPlane([left, top]) {
    return [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  }

  toScreen(point) {
    const [x, y] = this.project(point);
    return this.planeToScreen([this.geographic ? this.x + wrapped(x - this.x) : x, y]);
  }

  /** The point under a pixel, with its longitude unwrapped. Axes that are not drawn come from `rest`. */
  toPoint(pixel, rest = middle(this.bounds)) {
    const [x, y] = this.screenToPlane(pixel);
    return this.geographic ? [x, latitudeAt(y)] : [x, y, ...rest.slice(2)].slice(0, this.dimensions);
  }

  /** The same for a click: wrapped, and with no more digits than a pixel resolves. */
  pick(pixel, rest) {
    const point = this.toPoint(pixel, rest);
    if (this.geographic) point[0] = wrapped(point[0]);
    return point.map((value, axis) => (axis < 2 ? this.#rounded(value) : value));
  }

  /** The box with these two pixels at its corners. It spans the whole dataset on axes that are not drawn. */
  boxBetween([x1, y1], [x2, y2]) {
    const min = this.pick([Math.min(x1, x2), Math.max(y1, y2)], this.bounds.min);
    const max = this.pick([Math.max(x1, x2), Math.min(y1, y2)], this.bounds.max);
    if (this.geographic && Math.abs(x2 - x1) / this.scale >= 359.9) [min[0], max[0]] = [-180, 180];
    return { min, max };
  }

  /** A box's [left, top, right, bottom] on the screen. */
  boxToScreen({ min, max }) {
    let [west, south] = this.project(min);
    let [east, north] = this.project(max);
    if (this.dimensions === 1) [south, north] = [-40 / this.scale, 40 / this.scale];
    if (this.geographic) {
      const width = east - west >= 360 ? 360 : (((east - west) % 360) + 360) % 360;
      west = this.x + (width === 360 ? 0 : wrapped(west + width / 2 - this.x)) - width / 2;
      east = west + width;
    }
    return [...this.planeToScreen([west, north]), ...this.planeToScreen([east, south])];
  }

  shows([left, top]) {
    return left >= 0 && left <= this.width && top >= 0 && top <= this.height;
  }

  get visibleBox() {
    return this.boxBetween([-2, -2], [this.width + 2, this.height + 2]);
  }

  /** The part of the screen, as [left, top, right, bottom], that the world covers. */
  get frame() {
    if (!this.geographic) return [0, 0, this.width, this.height];
    const [left, top] = this.planeToScreen([this.x - 180, POLE]);
    const [right, bottom] = this.planeToScreen([this.x + 180, -POLE]);
    return [Math.max(0, left), Math.max(0, top), Math.min(this.width, right), Math.min(this.height, bottom)];
  }

  pan(right, down) {
    this.view = [this.x - right / this.scale, this.y + down / this.scale, this.span];
  }

  /** The place under `pixel` stays there. */
  zoom(factor, pixel = [this.width / 2, this.height / 2]) {
    const held = this.screenToPlane(pixel);
    this.view = [this.x, this.y, this.span / factor];
    const [left, top] = this.planeToScreen(held);
    this.pan(pixel[0] - left, pixel[1] - top);
  }

  /** Frames the points, which then fill that share of the view. */
  fit(points, share) {
    if (points.length === 0) return;
    const places = points.map((point) => this.project(point));
    const [west, east] = (this.geographic ? longitudeRange : range)(places.map(([x]) => x));
    const [south, north] = range(places.map(([, y]) => y));
    const shorter = Math.min(this.width, this.height);
    const span = (shorter * Math.max((east - west) / this.width, (north - south) / this.height)) / share;
    this.view = [(west + east) / 2, (south + north) / 2, span || this.span];
  }

  #rounded(value) {
    const digits = Math.ceil(Math.log10(Math.abs(value) * this.scale + 1)) + 1;
    return Math.abs(value) * this.scale < 0.05 ? 0 : Number(value.toPrecision(clamp(digits, 1, 17)));
  }
}

const range = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];

/** The shortest interval that holds them all: the circle without its widest gap. */
function longitudeRange(longitudes) {
  const sorted = Float64Array.from(longitudes, wrapped).sort();
  let [west, east] = [sorted[0], sorted.at(-1)];
  for (let next = 1; next < sorted.length; next++) {
    const gap = sorted[next] - sorted[next - 1];
    if (gap > 20 && 360 - gap < east - west) [west, east] = [sorted[next], sorted[next - 1] + 360];
  }
  return [west, east];
}
