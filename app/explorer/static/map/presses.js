// What a press on the map does, by where it falls: {cursor, drag(now, before), release(), click()}.
// `page` is {map, sketch, card, edit}.

import { pixelsApart, unwrapped } from "../geometry.js";
import { handlesOf, polygonThrough } from "../polygons.js";
import { takes } from "../queries.js";
import { boxField, fieldsOf, withMember } from "../question.js";
import { MEMBER_RADIUS } from "./marks.js";

const HIT_RADIUS = MEMBER_RADIUS + 5;

/** `reach` is how many pixels from a stored point a click may fall. */
export function pressAt(page, pixel, reach) {
  const { map, sketch, card } = page;
  if (sketch.shape === "polygon") return { ...panning(map), click: () => sketch.addVertex(pixel) };
  if (sketch.shape === "box") return { ...stretching(page, "crosshair", pixel), release: () => sketch.cancel() };
  const held = movingMember(page, pixel) ?? movingVertex(page, pixel) ?? movingCorner(page, pixel);
  if (held) return held;

  const dragsBox = takes(map.question) === "box" && !map.question.polygon;
  const dragging = dragsBox ? (movingBox(page, pixel) ?? stretching(page, "crosshair", pixel)) : panning(map);
  const found = map.storedAt(pixel, reach);
  if (found) return { ...dragging, cursor: "pointer", found, click: () => card.open(found) };
  return { ...dragging, click: () => (card.isOpen ? card.close() : place(page, pixel)) };
}

export function panning(map) {
  return {
    cursor: "crosshair",
    drag: (now, before) => map.move((camera) => camera.pan(now[0] - before[0], now[1] - before[1])),
  };
}

export function memberAt({ camera, question }, pixel) {
  return question.members.findLastIndex(({ point }) => pixelsApart(camera.toScreen(point), pixel) < HIT_RADIUS);
}

/** Adds a member there, moves the query point there, or singles out the cell that is there. */
export function place({ map, edit }, pixel) {
  const { camera, question } = map;
  const point = camera.pick(pixel, question.members.at(-1)?.point);
  if (fieldsOf(question).includes("members")) edit(withMember(question, { point }));
  else if (takes(question) === "extent") map.focusOn(map.cellAt(pixel));
}

/** A member that moves loses its name. */
function movingMember({ map, edit }, pixel) {
  const index = memberAt(map, pixel);
  if (index < 0) return null;
  return {
    cursor: "move",
    drag(now) {
      const { members } = map.question;
      const { point, weight } = members[index];
      edit({ members: members.with(index, { point: map.camera.pick(now, point), weight }) });
    },
  };
}

function movingVertex({ map: { camera, question }, edit }, pixel) {
  const vertices = handlesOf(question.polygon);
  const index = vertices.findIndex((vertex) => pixelsApart(camera.toScreen(vertex), pixel) < HIT_RADIUS);
  if (index < 0) return null;
  const moved = (now) => (camera.geographic ? unwrapped(camera.pick(now), vertices[index]) : camera.pick(now));
  return { cursor: "move", drag: (now) => edit({ polygon: polygonThrough(vertices.with(index, moved(now))) }) };
}

function stretching({ map, edit }, cursor, from) {
  return { cursor, drag: (now) => edit({ [boxField(map.question)]: map.camera.boxBetween(from, now) }) };
}

/** The box's corners on the screen, clockwise from the top left. */
function cornersOf({ camera, question }) {
  const box = question[boxField(question)];
  if (!box) return [];
  const [left, top, right, bottom] = camera.boxToScreen(box);
  return [[left, top], [right, top], [right, bottom], [left, bottom]];
}

function movingCorner(page, pixel) {
  const corners = cornersOf(page.map);
  const held = corners.findIndex((corner) => pixelsApart(corner, pixel) < HIT_RADIUS);
  return held < 0 ? null : stretching(page, held % 2 ? "nesw-resize" : "nwse-resize", corners[(held + 2) % 4]);
}

function movingBox({ map, edit }, start) {
  const { camera, question } = map;
  if (!question.within) return null;
  const [left, top, right, bottom] = camera.boxToScreen(question.within);
  const inside = start[0] > left && start[0] < right && start[1] > top && start[1] < bottom;
  const fillsView = left < 0 && top < 0 && right > camera.width && bottom > camera.height;
  if (!inside || fillsView) return null;
  return {
    cursor: "move",
    drag(now) {
      const moved = (x, y) => [x + now[0] - start[0], y + now[1] - start[1]];
      edit({ within: camera.boxBetween(moved(left, top), moved(right, bottom)) });
    },
  };
}
