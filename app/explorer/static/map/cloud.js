// A dataset's points. They are written straight into pixels, because 200,000 canvas calls take far longer than a frame.

import { clamp, wrapped } from "../geometry.js";
import { channels, pixelRatio } from "./paint.js";

export class PointCloud {
  #stored;
  #xs;
  #ys;
  #visible; // The row, left and top of each point that the last image showed.
  #count = 0;
  #image = null;

  constructor(stored, camera) {
    const places = stored.map(({ point }) => camera.project(point));
    this.#stored = stored;
    this.#xs = Float64Array.from(places, ([x]) => x);
    this.#ys = Float64Array.from(places, ([, y]) => y);
    this.#visible = new Float32Array(3 * stored.length);
  }

  /** An `overlay` keeps what the canvas has, and gets larger dots to stand out from it. */
  draw(context, camera, colour, overlay) {
    const image = this.render(context.canvas, camera, colour, overlay ? 1.5 : 1);
    if (!overlay) return context.putImageData(image, 0, 0);
    const layer = new OffscreenCanvas(image.width, image.height);
    layer.getContext("2d").putImageData(image, 0, 0);
    context.drawImage(layer, 0, 0, camera.width, camera.height);
  }

  /** An image the size of the canvas. The next call draws over it. */
  render({ width, height }, camera, colour, size = 1) {
    this.#findVisible(camera);
    if (this.#image?.width !== width || this.#image.height !== height) this.#image = new ImageData(width, height);
    const pixels = this.#image.data;
    const [clear] = new Uint32Array(Uint8Array.of(...channels(colour), 0).buffer);
    new Uint32Array(pixels.buffer).fill(clear);

    // Dots are larger when there are few, and more opaque where they overlap.
    const ratio = pixelRatio();
    const spacing = Math.sqrt((camera.width * camera.height) / this.#count);
    const radius = size * clamp((ratio * spacing) / 9, 0.75 * Math.sqrt(ratio), 3.2 * ratio);
    const { reach, offsets, opacities } = dotMask(radius, width, size * clamp(spacing / 10, 0.35 * ratio, 0.66));
    const visible = this.#visible;
    for (let at = 0; at < 3 * this.#count; at += 3) {
      const left = (visible[at + 1] * ratio + 0.5) | 0;
      const top = (visible[at + 2] * ratio + 0.5) | 0;
      if (left < reach || left >= width - reach || top < reach || top >= height - reach) continue;
      const middle = 4 * (top * width + left) + 3;
      for (let part = 0; part < offsets.length; part++) {
        const alpha = middle + offsets[part];
        pixels[alpha] += (220 - pixels[alpha]) * opacities[part];
      }
    }
    return this.#image;
  }

  /** The stored point that is drawn nearest to a pixel, if one is within reach. */
  at([left, top], reach) {
    let [nearest, least] = [undefined, reach ** 2];
    for (let at = 0; at < 3 * this.#count; at += 3) {
      const gap = (this.#visible[at + 1] - left) ** 2 + (this.#visible[at + 2] - top) ** 2;
      if (gap < least) [nearest, least] = [this.#stored[this.#visible[at]], gap];
    }
    return nearest;
  }

  /** The stored points that the last image showed, or none if they were more than `most`. */
  visible(most) {
    return Array.from({ length: this.#count > most ? 0 : this.#count }, (_, at) => this.#stored[this.#visible[3 * at]]);
  }

  #findVisible({ x, y, scale, width, height, geographic }) {
    const [xs, ys, visible] = [this.#xs, this.#ys, this.#visible];
    let end = 0;
    for (let row = 0; row < xs.length; row++) {
      const left = width / 2 + (geographic ? wrapped(xs[row] - x) : xs[row] - x) * scale;
      const top = height / 2 - (ys[row] - y) * scale;
      if (left < 0 || left > width || top < 0 || top > height) continue;
      visible[end++] = row;
      visible[end++] = left;
      visible[end++] = top;
    }
    this.#count = end / 3;
  }
}

/** A soft-edged disc: where each of its pixels is in the image, and how much it covers. */
function dotMask(radius, imageWidth, opacity) {
  const reach = Math.ceil(radius);
  const [offsets, opacities] = [[], []];
  for (let down = -reach; down <= reach; down++) {
    for (let right = -reach; right <= reach; right++) {
      const cover = Math.min(1, radius + 0.5 - Math.hypot(right + 0.5, down + 0.5));
      if (cover < 0.12) continue;
      offsets.push(4 * (down * imageWidth + right));
      opacities.push(cover * opacity);
    }
  }
  return { reach, offsets: Int32Array.from(offsets), opacities: Float32Array.from(opacities) };
}
