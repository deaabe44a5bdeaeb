// The reverse Voronoi diagram: each cell is shaded by the weight that a site in it would win.

import { faded, fill, stroke } from "./paint.js";
import { tracePolygon } from "./paths.js";

const hitTester = new OffscreenCanvas(1, 1).getContext("2d");

/** The heaviest weight and the lightest, which the legend shows. */
export const weightRange = (cells) => [cells[0].weight, Math.min(0, cells.at(-1).weight)];

/** Returns each cell's outline. */
export function drawCells(context, camera, theme, cells) {
  const [most, least] = weightRange(cells);
  return cells.map(({ polygon, weight }) => {
    const outline = tracePolygon(camera, polygon);
    fill(context, outline, faded(theme.shade, 0.04 + 0.86 * ((weight - least) / (most - least) || 0) ** 1.5));
    stroke(context, outline, faded(theme.contour, 0.3), 0.75);
    return outline;
  });
}

/** The position of the outline that holds a pixel, or -1. */
export const cellAt = (outlines, pixel) =>
  outlines.findIndex((outline) => hitTester.isPointInPath(outline, ...pixel, "evenodd"));
