// The street map. Whatever follows a # in the tile URL is the credit to show.

import { clamp } from "../geometry.js";
import { faded } from "./paint.js";

const TILE_PIXELS = 256;
const MAX_ZOOM = 18;
const MAX_CACHED = 400;

export class Tiles {
  #template;
  #onLoad;
  #images = new Map();

  constructor(url, onLoad) {
    const [template, ...credit] = url.split("#");
    this.#template = template;
    this.#onLoad = onLoad;
    this.host = new URL(template).hostname;
    this.credit = credit.join("#") || `Map: ${this.host}`;
  }

  /** Returns false if every tile in view has failed to load. */
  draw(context, camera, theme) {
    const zoom = clamp(Math.round(Math.log2((360 * camera.scale) / TILE_PIXELS)), 0, MAX_ZOOM);
    const count = 2 ** zoom;
    const side = 360 / count;
    const [left, top, right, bottom] = camera.frame;
    const [west, north] = camera.screenToPlane([left, top]);
    const [east, south] = camera.screenToPlane([right, bottom]);
    const failures = [];
    context.fillStyle = faded(theme.paper, 0.35); // Or the streets would be as strong as the points.
    for (let row = Math.max(0, Math.floor((180 - north) / side)); row < count && 180 - row * side > south; row++) {
      for (let column = Math.floor((west + 180) / side); column * side - 180 < east; column++) {
        const corner = (step) => camera.planeToScreen([(column + step) * side - 180, 180 - (row + step) * side]);
        const [[x1, y1], [x2, y2]] = [corner(0).map(Math.round), corner(1).map(Math.round)];
        const image = this.#image(zoom, ((column % count) + count) % count, row);
        failures.push(image.complete && image.naturalWidth === 0);
        if (!image.complete || failures.at(-1)) continue;
        context.drawImage(image, x1, y1, x2 - x1, y2 - y1);
        context.fillRect(x1, y1, x2 - x1, y2 - y1);
      }
    }
    return failures.length === 0 || failures.includes(false);
  }

  #image(z, x, y) {
    const src = this.#template.replaceAll("{z}", z).replaceAll("{x}", x).replaceAll("{y}", y);
    const handlers = { onload: this.#onLoad, onerror: this.#onLoad };
    const image = this.#images.get(src) ?? Object.assign(new Image(), { src, ...handlers });
    // A Map keeps its order, so the least recently drawn comes first.
    this.#images.delete(src);
    this.#images.set(src, image);
    if (this.#images.size > MAX_CACHED) this.#images.delete(this.#images.keys().next().value);
    return image;
  }
}
