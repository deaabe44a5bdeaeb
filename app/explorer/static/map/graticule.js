// Labelled grid lines: meridians and parallels, or round values of the axes.

import { wrapped } from "../geometry.js";
import { faded, stroke } from "./paint.js";

const LINE_SPACING = 110;

export function drawGraticule(context, camera, theme) {
  const [left, top, right, bottom] = camera.frame;
  const [west, south] = camera.toPoint([left, bottom]);
  const [east, north] = camera.toPoint([right, top]);
  const lines = new Path2D();
  context.font = `11px ${theme.font}`;
  context.fillStyle = theme.quiet;

  for (const x of ticks(west, east, right - left, camera.geographic)) {
    const [across] = camera.planeToScreen([x, 0]);
    lines.moveTo(across, top);
    lines.lineTo(across, bottom);
    context.fillText(camera.geographic ? degrees(wrapped(x), "WE") : plain(x), across + 4, bottom - 6);
  }
  for (const y of camera.dimensions === 1 ? [0] : ticks(south, north, bottom - top, camera.geographic)) {
    const [, down] = camera.toScreen([0, y]);
    lines.moveTo(left, down);
    lines.lineTo(right, down);
    if (camera.dimensions === 1 || down > bottom - 20) continue;
    context.fillText(camera.geographic ? degrees(y, "SN") : plain(y), left + 6, down - 4);
  }
  if (camera.geographic) lines.rect(left, top, right - left, bottom - top);
  stroke(context, lines, faded(theme.quiet, 0.16));
}

function ticks(low, high, pixels, geographic) {
  const least = ((high - low) * LINE_SPACING) / pixels;
  const power = 10 ** Math.floor(Math.log10(least));
  const choices = geographic && least > 10 ? [15, 30, 45, 90, 180] : [1, 2, 5, 10].map((digit) => digit * power);
  const step = choices.find((choice) => choice >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

export function plain(value) {
  const rounded = Number(value.toPrecision(13));
  const ordinary = rounded === 0 || (Math.abs(rounded) >= 1e-6 && Math.abs(rounded) < 1e12);
  return ordinary ? rounded.toLocaleString("en", { maximumFractionDigits: 18 }) : rounded.toExponential();
}

function degrees(value, [negative, positive]) {
  const size = Number(Math.abs(value).toFixed(8));
  return `${size}°${size % 180 === 0 ? "" : value < 0 ? negative : positive}`;
}
