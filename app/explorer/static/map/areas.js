// The areas of a question: its box or polygon, its circles, and a polygon that is being drawn.

import { ball, clamp } from "../geometry.js";
import { handlesOf } from "../polygons.js";
import { boxField } from "../question.js";
import { dashed, drawDisc, faded, fill, rectangle, stroke } from "./paint.js";
import { trace, traceEdges, tracePolygon } from "./paths.js";

const MAX_CIRCLES = 50;

export function drawAreas(pen, question, sketch) {
  const { context, camera, theme } = pen;
  const { metric, members, radius, polygon } = question;
  const box = question[boxField(question)];
  if (box) drawBox(pen, box, question.extent ? 0 : 0.07);
  if (polygon) drawArea(pen, tracePolygon(camera, polygon), handlesOf(polygon).map((at) => camera.toScreen(at)), 0.07);
  for (const { point } of radius === null ? [] : members.slice(0, MAX_CIRCLES)) {
    dashed(context, trace(camera, ball(metric, point, radius)), theme.member);
  }
  if (sketch.length === 0) return;
  dashed(context, traceEdges(camera, sketch), theme.member);
  for (const vertex of sketch) drawDisc(pen, camera.toScreen(vertex), 5, theme.member);
}

function drawBox(pen, box, opacity) {
  const { camera } = pen;
  const reach = Math.max(camera.width, camera.height) + 20;
  const [left, top, right, bottom] = camera.boxToScreen(box).map((edge) => clamp(edge, -20, reach));
  const outline = new Path2D();
  outline.rect(...rectangle([left, top, right, bottom]));
  drawArea(pen, outline, [[left, top], [right, top], [right, bottom], [left, bottom]], opacity);
}

function drawArea(pen, outline, handles, opacity) {
  const { context, theme } = pen;
  fill(context, outline, faded(theme.member, opacity));
  stroke(context, outline, theme.member, 1.5);
  for (const handle of handles) drawDisc(pen, handle, 5, theme.member);
}
