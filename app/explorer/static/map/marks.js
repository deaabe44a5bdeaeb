// The question and its answer, drawn over the points.

import { memberName, pointName } from "../format.js";
import { ball, clamp, decidingMembers, reachesPole, route, wrapped } from "../geometry.js";
import { pointsOf, ruleOf, takes } from "../queries.js";
import { clipToWorld, faded, fill, rectangle, stroke } from "./paint.js";

export const MEMBER_RADIUS = 11;
const MAX_LABELS = 10;
const MAX_SPOKES = 200;
const LABEL_HEIGHT = 20;
const MAX_NAME_LENGTH = 32;

/** `focus` is the position of the result to highlight, if any. */
export function drawMarks(context, camera, theme, { question, results, focus }) {
  const pen = { context, camera, theme };
  const { metric, members, box } = question;
  context.save();
  clipToWorld(context, camera);
  if (takes(question) === "box") {
    if (box) drawBox(pen, box);
    for (const { a, b } of results) stroke(context, trace(camera, route(metric, a.point, b.point)), theme.result, 3);
  } else if (takes(question) === "point") {
    results.forEach((result, index) => drawBall(pen, metric, result, index === focus, results.length));
  } else if (results.length > 0) {
    drawSpokes(pen, question, results[focus ?? 0].point);
  }
  context.restore();

  const dots = results.flatMap(pointsOf).map(({ point }) => camera.toScreen(point));
  // What labels must keep clear of, each as its middle and half its size.
  const taken = [
    ...members.map(({ point, weight }) => [camera.toScreen(point), [weight === 1 ? 14 : 40, 14]]),
    ...dots.slice(0, 4 * MAX_LABELS).map((dot) => [dot, [6, 6]]),
  ];
  for (const index of new Set([...results.slice(0, MAX_LABELS).keys(), ...(focus === null ? [] : [focus])])) {
    const stored = pointsOf(results[index]);
    const name = index === (focus ?? 0) ? `  ${stored.map((one) => shortened(pointName(one))).join(" – ")}` : "";
    drawLabel(pen, camera.toScreen(stored[0].point), `${index + 1}${name}`, taken);
  }
  for (const dot of dots.toReversed()) drawDisc(pen, dot, dots.length > 50 ? 2.5 : 4, theme.result);
  members.forEach((member, index) => drawMember(pen, member, takes(question) === "point" ? "Q" : memberName(index)));
}

/** Where Enter places a point. */
export function drawCross(context, { width, height }, theme) {
  stroke(context, new Path2D(`M${width / 2 - 9} ${height / 2}h18m-9 -9v18`), theme.ink, 1.5);
}

/** A path through points. On the globe it runs on across the edge of the map, and comes back on the other side. */
function trace(camera, points) {
  const path = new Path2D();
  for (const lap of camera.geographic ? [-360, 0, 360] : [0]) {
    let previous = camera.x + lap;
    points.forEach((point, index) => {
      const [x, y] = camera.project(point);
      previous = camera.geographic ? previous + wrapped(x - previous) : x;
      path[index ? "lineTo" : "moveTo"](...camera.planeToScreen([previous, y]));
    });
  }
  return path;
}

function drawSpokes({ context, camera, theme }, question, place) {
  const { members, metric } = question;
  const deciding = decidingMembers(members, metric, ruleOf(question), place);
  for (const member of members.slice(0, MAX_SPOKES)) {
    const [opacity, width] = deciding.includes(member) ? [0.85, 2] : [0.35, 1];
    stroke(context, trace(camera, route(metric, member.point, place)), faded(colourOf(member, theme), opacity), width);
  }
}

function drawBall({ context, camera, theme }, metric, { point, radius }, focused, count) {
  if (radius === undefined) return; // With fewer than k rivals, its ball is everything.
  const outline = trace(camera, ball(metric, point, radius));
  const closed = !(camera.geographic && reachesPole(point, radius));
  if (closed && (focused || count <= 50)) fill(context, outline, faded(theme.shade, focused ? 0.4 : 0.5 / (count + 1)));
  stroke(context, outline, faded(theme.result, focused ? 1 : 0.7), focused ? 2.5 : 1.25);
}

function drawBox(pen, box) {
  const { context, camera, theme } = pen;
  const reach = Math.max(camera.width, camera.height) + 20;
  const [left, top, right, bottom] = camera.boxToScreen(box).map((edge) => clamp(edge, -20, reach));
  const outline = new Path2D();
  outline.rect(...rectangle([left, top, right, bottom]));
  fill(context, outline, faded(theme.member, 0.07));
  stroke(context, outline, theme.member, 1.5);
  for (const x of [left, right]) for (const y of [top, bottom]) drawDisc(pen, [x, y], 5, theme.member);
}

function drawMember(pen, member, name) {
  const { context, camera, theme } = pen;
  const [x, y] = camera.toScreen(member.point);
  drawDisc(pen, [x, y], MEMBER_RADIUS, colourOf(member, theme));
  write(pen, name, [x, y], theme.surface);
  if (member.weight === 1) return;
  const weight = `×${member.weight}`.replace("-", "−");
  const beside = [x + MEMBER_RADIUS + 4 + context.measureText(weight).width / 2, y];
  write(pen, weight, beside, colourOf(member, theme), theme.surface);
}

/** A label at the nearest free position around its point, which it adds to `taken`. */
function drawLabel(pen, [x, y], text, taken) {
  const { context, camera, theme } = pen;
  if (x < 0 || x > camera.width || y < 0 || y > camera.height) return;
  context.font = `bold 12px ${theme.font}`;
  const half = [Math.max(LABEL_HEIGHT, context.measureText(text).width + 13) / 2, LABEL_HEIGHT / 2];
  const places = [12, 24, 38, 54].flatMap((gap) =>
    [-1, -3, 1, 3, 0, 4, -2, 2].map((eighths) => {
      const [right, down] = [Math.cos((eighths * Math.PI) / 4), Math.sin((eighths * Math.PI) / 4)];
      const across = x + gap * right + Math.round(right) * half[0];
      return [clamp(across, half[0] + 2, camera.width - half[0] - 2), y + gap * down + Math.round(down) * half[1]];
    }),
  );
  const isFree = ([across, down]) =>
    down > half[1] &&
    down < camera.height - half[1] &&
    taken.every(([[x2, y2], [w, h]]) => Math.abs(across - x2) > half[0] + w || Math.abs(down - y2) > half[1] + h);
  const middle = places.find(isFree);
  if (!middle) return;
  taken.push([middle, half.map((length) => length + 1)]);

  const inner = half[0] - half[1];
  const leader = new Path2D(`M${x} ${y}L${clamp(x, middle[0] - inner, middle[0] + inner)} ${middle[1]}`);
  const tag = new Path2D();
  tag.roundRect(middle[0] - half[0], middle[1] - half[1], 2 * half[0], 2 * half[1], half[1]);
  const named = text.includes(" ");
  stroke(context, leader, theme.result);
  fill(context, tag, named ? theme.result : theme.surface);
  stroke(context, tag, theme.result);
  write(pen, text, middle, named ? theme.surface : theme.result);
}

function drawDisc({ context, theme }, [x, y], radius, colour) {
  const disc = new Path2D();
  disc.arc(x, y, radius, 0, 2 * Math.PI);
  stroke(context, disc, theme.surface, Math.min(3, radius / 2));
  fill(context, disc, colour);
}

function write({ context, theme }, text, [x, y], colour, halo) {
  Object.assign(context, { font: `bold 12px ${theme.font}`, textAlign: "center", fillStyle: colour });
  if (halo) Object.assign(context, { strokeStyle: halo, lineWidth: 3 }).strokeText(text, x, y + 4);
  context.fillText(text, x, y + 4);
}

const colourOf = ({ weight }, theme) => (weight < 0 ? theme.repeller : theme.member);
const shortened = (name) => (name.length > MAX_NAME_LENGTH ? `${name.slice(0, MAX_NAME_LENGTH - 1)}…` : name);
