// A group query's score at every place in view: brighter is better, with contours as on a relief map.

import { scorer, steps } from "../geometry.js";
import { ruleOf } from "../queries.js";
import { channels, faded, stroke } from "./paint.js";

const DISTANCES_PER_FRAME = 80_000;
const FINEST_CELL = 6;
const BANDS = 9;

/** Returns the best and the worst score shown. With more than two axes, it shades the slice through the winner. */
export function drawShade(context, camera, theme, question, results) {
  const rule = ruleOf(question);
  const score = scorer(question.members, question.metric, rule);
  const sign = rule.order === "nearest" ? 1 : -1; // In the grid, lower is always better.
  const valueAt = (pixel) => sign * score(camera.toPoint(pixel, results[0]?.point));
  const grid = sampleGrid(camera, question.members.length, valueAt);

  // Each band covers more of the view than the one before, so there is detail round the best place at any zoom.
  const sorted = grid.values.toSorted();
  const levels = steps(BANDS).map((share) => sorted[Math.round(share ** 2 * (sorted.length - 1))]);
  drawColours(context, grid, levels, theme.shade);
  for (const level of levels.slice(1, -1)) stroke(context, contour(grid, level), faded(theme.contour, 0.25));
  if (results.length > 0 && camera.dimensions <= 2) {
    stroke(context, contour(grid, sign * score(results.at(-1).point)), theme.result, 1.5);
  }
  const best = Math.min(levels[0], ...results.slice(0, 1).map(({ point }) => sign * score(point)));
  return [sign * best, sign * levels.at(-1)];
}

function sampleGrid({ width, height }, members, valueAt) {
  const cell = Math.max(FINEST_CELL, Math.sqrt((width * height * members) / DISTANCES_PER_FRAME));
  const [columns, rows] = [Math.ceil(width / cell) + 1, Math.ceil(height / cell) + 1];
  const values = new Float64Array(columns * rows);
  for (let row = 0; row < rows; row++) {
    for (let column = 0; column < columns; column++) {
      values[row * columns + column] = valueAt([column * cell, row * cell]);
    }
  }
  return { cell, columns, rows, values };
}

function drawColours(context, { cell, columns, rows, values }, levels, colour) {
  const image = new ImageData(columns, rows);
  const [red, green, blue] = channels(colour);
  values.forEach((value, at) => {
    let band = 0;
    while (band < BANDS - 1 && value > levels[band + 1]) band++;
    const within = (value - levels[band]) / (levels[band + 1] - levels[band]) || 0;
    image.data[4 * at] = red;
    image.data[4 * at + 1] = green;
    image.data[4 * at + 2] = blue;
    image.data[4 * at + 3] = 150 * (1 - (band + within) / BANDS) ** 1.6;
  });
  const small = new OffscreenCanvas(columns, rows);
  small.getContext("2d").putImageData(image, 0, 0);
  context.drawImage(small, -cell / 2, -cell / 2, columns * cell, rows * cell);
}

/** Marching squares: in each cell, join the places where its sides cross the level. */
function contour({ cell, columns, rows, values }, level) {
  const path = new Path2D();
  for (let row = 0; row < rows - 1; row++) {
    for (let column = 0; column < columns - 1; column++) {
      const at = row * columns + column;
      const [a, b, c, d] = [values[at], values[at + 1], values[at + columns + 1], values[at + columns]];
      if (Math.min(a, b, c, d) > level || Math.max(a, b, c, d) <= level) continue;
      const crossing = (from, to) => (from > level !== to > level ? (level - from) / (to - from) : NaN);
      const sides = [[crossing(a, b), 0], [1, crossing(b, c)], [crossing(d, c), 1], [0, crossing(a, d)]];
      sides
        .filter(([x, y]) => !Number.isNaN(x + y))
        .forEach(([x, y], index) => path[index % 2 ? "lineTo" : "moveTo"]((column + x) * cell, (row + y) * cell));
    }
  }
  return path;
}
