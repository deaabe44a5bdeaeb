// Text on the map. Each label takes the nearest free position round its point, or is left out.

import { clamp, pixelsApart } from "../geometry.js";
import { drawDisc, fill, stroke } from "./paint.js";

const TAG_HEIGHT = 20;
const TEXT_HEIGHT = 14;
const CITY_SPACING = 44;
const DIRECTIONS = [-1, -3, 1, 3, 0, 4, -2, 2].map((eighths) => (eighths * Math.PI) / 4);
const BESIDE = [0, 4, -2, 2].map((eighths) => (eighths * Math.PI) / 4);

export class Labels {
  #pen;
  #taken = []; // Each as its middle and half its size.

  constructor(pen) {
    this.#pen = pen;
  }

  keepClear(middle, half) {
    this.#taken.push([middle, half]);
  }

  /** A result's rank in a rounded box, joined to its point. A `strong` one is filled. */
  tag([x, y], text, strong) {
    const { context, theme } = this.#pen;
    context.font = `bold 12px ${theme.font}`;
    const half = [Math.max(TAG_HEIGHT, context.measureText(text).width + 13) / 2, TAG_HEIGHT / 2];
    const middle = this.#place([x, y], half, [12, 24, 38, 54], DIRECTIONS);
    if (!middle) return;
    const inner = half[0] - half[1];
    const leader = new Path2D(`M${x} ${y}L${clamp(x, middle[0] - inner, middle[0] + inner)} ${middle[1]}`);
    const box = new Path2D();
    box.roundRect(middle[0] - half[0], middle[1] - half[1], 2 * half[0], 2 * half[1], half[1]);
    stroke(context, leader, theme.result);
    fill(context, box, strong ? theme.result : theme.surface);
    stroke(context, box, theme.result);
    write(context, text, middle, strong ? theme.surface : theme.result);
  }

  /** Plain text beside a mark of that radius. Returns whether there was room. */
  name(pixel, text, colour, { radius, bold = false }) {
    const { context, theme } = this.#pen;
    context.font = bold ? `bold 12.5px ${theme.font}` : `11.5px ${theme.font}`;
    const half = [context.measureText(text).width / 2, TEXT_HEIGHT / 2];
    this.keepClear(pixel, [radius, radius]);
    const middle = this.#place(pixel, half, [radius + 3], BESIDE);
    if (middle) write(context, text, middle, colour, theme.paper);
    return Boolean(middle);
  }

  /** The most prominent cities, as many as the zoom has room for. */
  cities(cities) {
    const { camera, theme } = this.#pen;
    const lastRank = Math.log2(camera.scale) * 1.35 - 1.6;
    const named = [];
    for (const { name, point, rank } of cities) {
      if (rank > Math.max(0, lastRank)) break;
      const pixel = camera.toScreen(point);
      if (!camera.shows(pixel) || !this.#isFree(pixel, [1, 1])) continue;
      if (named.some((other) => pixelsApart(other, pixel) < CITY_SPACING)) continue;
      if (!this.name(pixel, name, theme.quiet, { radius: 2 })) continue;
      named.push(pixel);
      drawDisc(this.#pen, pixel, 3, theme.quiet);
      drawDisc(this.#pen, pixel, 1.4, theme.paper);
    }
  }

  #place([x, y], half, gaps, directions) {
    const { camera } = this.#pen;
    if (!camera.shows([x, y])) return undefined;
    const places = gaps.flatMap((gap) =>
      directions.map((angle) => {
        const [right, down] = [Math.cos(angle), Math.sin(angle)];
        const across = x + gap * right + Math.round(right) * half[0];
        return [clamp(across, half[0] + 2, camera.width - half[0] - 2), y + gap * down + Math.round(down) * half[1]];
      }),
    );
    const middle = places.find((at) => at[1] > half[1] && at[1] < camera.height - half[1] && this.#isFree(at, half));
    if (middle) this.keepClear(middle, half.map((length) => length + 1));
    return middle;
  }

  #isFree([x, y], [width, height]) {
    return this.#taken.every(([[x2, y2], [w, h]]) => Math.abs(x - x2) > width + w || Math.abs(y - y2) > height + h);
  }
}

/** Centred, in the context's font. */
export function write(context, text, [x, y], colour, halo) {
  Object.assign(context, { textAlign: "center", fillStyle: colour });
  if (halo) Object.assign(context, { strokeStyle: halo, lineWidth: 3 }).strokeText(text, x, y + 4);
  context.fillText(text, x, y + 4);
}
