// A base map, if the operator set a tile URL. Whatever follows a # in it is the credit to show.

import { clamp } from "../geometry.js";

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
    this.credit = credit.join("#") || `Map: ${new URL(template).hostname}`;
  }

  draw(context, camera) {
    const zoom = clamp(Math.round(Math.log2((360 * camera.scale) / TILE_PIXELS)), 0, MAX_ZOOM);
    const count = 2 ** zoom;
    const side = 360 / count;
    const [left, top, right, bottom] = camera.frame;
    const [west, north] = camera.screenToPlane([left, top]);
    const [east, south] = camera.screenToPlane([right, bottom]);
    context.globalAlpha = 0.55;
    for (let row = Math.max(0, Math.floor((180 - north) / side)); row < count && 180 - row * side > south; row++) {
      for (let column = Math.floor((west + 180) / side); column * side - 180 < east; column++) {
        const corner = (step) => camera.planeToScreen([(column + step) * side - 180, 180 - (row + step) * side]);
        const [[x1, y1], [x2, y2]] = [corner(0).map(Math.round), corner(1).map(Math.round)];
        const image = this.#image(zoom, ((column % count) + count) % count, row);
        if (image.complete && image.naturalWidth > 0) context.drawImage(image, x1, y1, x2 - x1, y2 - y1);
      }
    }
    context.globalAlpha = 1;
  }

  #image(z, x, y) {
    const src = this.#template.replaceAll("{z}", z).replaceAll("{x}", x).replaceAll("{y}", y);
    const image = this.#images.get(src) ?? Object.assign(new Image(), { src, onload: this.#onLoad });
    // A Map keeps its order, so the least recently drawn comes first.
    this.#images.delete(src);
    this.#images.set(src, image);
    if (this.#images.size > MAX_CACHED) this.#images.delete(this.#images.keys().next().value);
    return image;
  }
}
