// The question and its answer, drawn over the points.

import { memberLetter, shortened } from "../format.js";
import { ball, decidingMembers, reachesPole, route } from "../geometry.js";
import { pointsOf, ruleOf, takes } from "../queries.js";
import { drawAreas } from "./areas.js";
import { Labels, write } from "./labels.js";
import { clipToWorld, dashed, drawDisc, faded, fill, stroke } from "./paint.js";
import { trace, tracePolygon } from "./paths.js";

export const MEMBER_RADIUS = 11;
const MAX_TAGS = 10;
const MAX_CELL_TAGS = 3;
const MAX_SPOKES = 200;
const MAX_NAMED = 25; // A dataset's points are named when no more than this many are in view.

/**
 * `focus` is the position of the result to highlight, `selected` the point whose card is open, and `sketch` the
 * vertices of a polygon that is being drawn. `covered` lists the parts of the map that controls hide.
 */
export function drawMarks(pen, scene, { focus, selected, sketch, clouds, cities, covered }) {
  const { context, camera, theme } = pen;
  const { question, results } = scene;
  context.save();
  clipToWorld(context, camera);
  drawAreas(pen, question, sketch);
  if (results.length > 0) drawAnswer(pen, scene, focus);
  context.restore();

  const labels = new Labels(pen);
  const dots = results.flatMap(pointsOf).map(({ point }) => camera.toScreen(point));
  for (const part of covered) labels.keepClear(...part);
  for (const { point } of question.members) labels.keepClear(camera.toScreen(point), [12, 12]);
  for (const dot of dots.slice(0, 4 * MAX_TAGS)) labels.keepClear(dot, [4, 4]);
  for (const member of question.members.slice(0, MAX_SPOKES)) nameMember(pen, labels, member);
  const few = clouds.flatMap(({ cloud }) => cloud.visible(MAX_NAMED));
  for (const { point } of few) labels.keepClear(camera.toScreen(point), [3, 3]);
  const tagged = tagResults(pen, labels, scene, focus);
  for (const cloud of clouds) namePoints(pen, labels, cloud, tagged);
  labels.cities(cities);

  for (const dot of dots.toReversed()) drawDisc(pen, dot, dots.length > 50 ? 2.5 : 4, theme.result);
  question.members.forEach((member, index) => {
    const pixel = camera.toScreen(member.point);
    drawDisc(pen, pixel, MEMBER_RADIUS, colourOf(member, theme));
    context.font = `bold 12px ${theme.font}`;
    write(context, takes(question) === "point" ? "Q" : memberLetter(index), pixel, theme.surface);
  });
  if (!selected) return;
  const ring = new Path2D();
  ring.arc(...camera.toScreen(selected), 8, 0, 2 * Math.PI);
  stroke(context, ring, theme.ink, 2);
}

/** Where Enter places a point. */
export function drawCross({ context, camera, theme }) {
  stroke(context, new Path2D(`M${camera.width / 2 - 9} ${camera.height / 2}h18m-9 -9v18`), theme.ink, 1.5);
}

function drawAnswer(pen, scene, focus) {
  const { context, camera, theme } = pen;
  const { question, results } = scene;
  const focused = results[focus ?? 0];
  if (takes(question) === "group") {
    drawSpokes(pen, scene, focused);
  } else if (takes(question) === "point") {
    results.forEach((result, index) => drawBall(pen, question.metric, result, index === focus, results.length));
  } else if (focused.polygon) {
    const outline = tracePolygon(camera, focused.polygon);
    fill(context, outline, faded(theme.result, 0.3));
    stroke(context, outline, theme.result, 2);
  } else if (focused.a) {
    const lines = new Path2D();
    for (const { a, b } of results) trace(camera, route(question.metric, a.point, b.point), lines);
    stroke(context, lines, theme.result, results.length > 10 ? 1.5 : 2.5);
  } else {
    drawCatchment(pen, scene, focused);
  }
}

function drawSpokes({ context, camera, theme }, { question, group }, result) {
  const { metric, travel, max_distance: reach } = question;
  const deciding = decidingMembers(group, metric, ruleOf(question), result);
  for (const member of group.slice(0, MAX_SPOKES)) {
    const [opacity, width] = deciding.includes(member) ? [0.85, 2] : [0.45, 1];
    const line = trace(camera, route(metric, member.point, result.point));
    // A trip by road does not follow the line.
    (travel ? dashed : stroke)(context, line, faded(colourOf(member, theme), opacity), width);
  }
  if (group.length === 1 && group[0].weight > 0 && reach !== null && !travel) {
    dashed(context, trace(camera, ball(metric, group[0].point, reach / group[0].weight)), theme.member);
  }
}

function drawBall({ context, camera, theme }, metric, { point, radius }, focused, count) {
  if (radius === undefined) return; // With fewer than k rivals, its ball is everything.
  const outline = trace(camera, ball(metric, point, radius));
  const closed = !(camera.geographic && reachesPole(point, radius));
  if (closed && (focused || count <= 50)) fill(context, outline, faded(theme.shade, focused ? 0.4 : 0.5 / (count + 1)));
  stroke(context, outline, faded(theme.result, focused ? 1 : 0.7), focused ? 2.5 : 1.25);
}

/** How far a site reaches, and a line to each rival that would lose customers to it. */
function drawCatchment({ context, camera, theme }, { question, related }, site) {
  const { metric, max_distance: reach } = question;
  if (reach !== null) dashed(context, trace(camera, ball(metric, site.point, reach)), theme.result);
  const losers = new Set(site.taken_from.map(({ id }) => id));
  for (const { point } of related.rivals?.shown.filter(({ id }) => losers.has(id)) ?? []) {
    dashed(context, trace(camera, route(metric, point, site.point)), theme.repeller);
  }
}

function nameMember({ camera, theme }, labels, member) {
  const weight = member.weight === 1 ? "" : `×${member.weight}`.replace("-", "−");
  const text = `${shortened(member.name ?? "", 24)} ${weight}`.trim();
  if (!text) return;
  labels.name(camera.toScreen(member.point), text, colourOf(member, theme), { radius: MEMBER_RADIUS, bold: true });
}

/** Returns the places of the stored points that it named. */
function tagResults({ camera }, labels, scene, focus) {
  const { question, results, firstRank } = scene;
  if (results.length === 0) return [];
  const first = results.slice(0, question.extent ? MAX_CELL_TAGS : MAX_TAGS);
  for (const index of new Set([focus ?? 0, ...first.keys()])) {
    const result = results[index];
    const strong = index === (focus ?? 0);
    const text = `${firstRank + index}${strong ? `  ${scene.describe(result)}` : ""}`;
    labels.tag(camera.toScreen((result.a ?? result).point), text, strong);
  }
  return pointsOf(results[focus ?? 0]).map(({ point }) => String(point));
}

function namePoints({ camera, theme }, labels, { cloud, points, colour }, tagged) {
  for (const stored of cloud.visible(MAX_NAMED)) {
    if (tagged.includes(String(stored.point))) continue;
    labels.name(camera.toScreen(stored.point), shortened(points.nameOf(stored), 24), theme[colour], { radius: 5 });
  }
}

const colourOf = ({ weight }, theme) => (weight < 0 ? theme.repeller : theme.member);
