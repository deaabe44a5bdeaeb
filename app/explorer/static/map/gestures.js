// The mouse, fingers and keys on the map.

import { byId, showText } from "../dom.js";
import { coordinates, pointName } from "../format.js";
import { between } from "../geometry.js";
import { takes } from "../queries.js";
import { MEMBER_RADIUS } from "./marks.js";

const CLICK_TOLERANCE = 4;
const HIT_RADIUS = MEMBER_RADIUS + 5;
const PAN_KEYS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const ZOOM_KEYS = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 };

const distance = ([x1, y1], [x2, y2]) => Math.hypot(x2 - x1, y2 - y1);
const pixelOf = (event) => [event.offsetX, event.offsetY];

/** `edit` takes the parts of the question that change. */
export function attachGestures(map, edit) {
  const canvas = byId("marks");
  const pointers = new Map();
  let press = null;

  canvas.onpointerdown = (event) => {
    if (event.button > 1) return;
    canvas.setPointerCapture(event.pointerId);
    const start = pixelOf(event);
    pointers.set(event.pointerId, start);
    const gesture = event.shiftKey || event.button === 1 ? panning(map) : gestureAt(map, edit, start);
    press = pointers.size === 1 ? { ...gesture, start, dragged: false } : null;
    showText(byId("tooltip"), "");
  };

  canvas.onpointermove = (event) => {
    const [now, before] = [pixelOf(event), pointers.get(event.pointerId)];
    if (!before) return hover(map, gestureAt(map, edit, now).cursor, now);
    if (press && !press.dragged && distance(now, press.start) < CLICK_TOLERANCE) return;
    pointers.set(event.pointerId, now);
    if (press) {
      press.dragged = true;
      press.drag(now, before);
    } else if (pointers.size === 2) {
      const other = [...pointers.values()].find((pixel) => pixel !== now);
      map.move((camera) => {
        camera.pan((now[0] - before[0]) / 2, (now[1] - before[1]) / 2);
        camera.zoom((distance(now, other) || 1) / (distance(before, other) || 1), between(now, other, 0.5));
      });
    }
  };

  canvas.onpointerup = canvas.onpointercancel = (event) => {
    if (event.type === "pointerup" && press && !press.dragged) press.click?.();
    pointers.delete(event.pointerId);
    press = null;
  };

  canvas.onpointerleave = () => showText(byId("tooltip"), "");

  canvas.ondblclick = (event) => {
    const index = memberAt(map, pixelOf(event));
    if (index >= 0 && takes(map.question) === "group") edit({ members: map.question.members.toSpliced(index, 1) });
  };

  canvas.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    // A pinch on a trackpad arrives as a wheel with Ctrl, in small steps.
    map.move((camera) => camera.zoom(2 ** (-pixels / (event.ctrlKey ? 100 : 350)), pixelOf(event)));
    showText(byId("tooltip"), "");
  };

  canvas.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in PAN_KEYS) map.move((camera) => camera.pan(...PAN_KEYS[event.key]));
    else if (event.key in ZOOM_KEYS) map.move((camera) => camera.zoom(ZOOM_KEYS[event.key]));
    else if (event.key === "Enter") placeInMiddle(map, edit);
    else return;
    event.preventDefault();
  };

  byId("zoom-in").onclick = () => map.move((camera) => camera.zoom(2));
  byId("zoom-out").onclick = () => map.move((camera) => camera.zoom(0.5));
  byId("fit-answer").onclick = () => map.fitAnswer();
  byId("fit-all").onclick = () => map.fitAll();
  byId("add-member").onclick = () => placeInMiddle(map, edit);
}

/** The gesture that a press at this pixel starts: {cursor, drag(now, before), click()}. */
function gestureAt(map, edit, pixel) {
  if (takes(map.question) === "box") return boxGesture(map, edit, pixel);
  const index = memberAt(map, pixel);
  if (index < 0) return { ...panning(map), click: () => placeMember(map, edit, pixel) };
  return {
    cursor: "move",
    drag(now) {
      const { members } = map.question;
      edit({ members: members.with(index, { ...members[index], point: map.camera.pick(now, members[index].point) }) });
    },
  };
}

function panning(map) {
  return {
    cursor: "crosshair",
    drag: (now, before) => map.move((camera) => camera.pan(now[0] - before[0], now[1] - before[1])),
  };
}

/** A corner resizes the box, its inside moves it, and anywhere else starts a new one. */
function boxGesture({ camera, question }, edit, start) {
  const stretching = (cursor, from) => ({ cursor, drag: (now) => edit({ box: camera.boxBetween(from, now) }) });
  if (!question.box) return stretching("crosshair", start);

  const [left, top, right, bottom] = camera.boxToScreen(question.box);
  const corners = [[left, top], [right, top], [right, bottom], [left, bottom]];
  const held = corners.findIndex((corner) => distance(corner, start) < HIT_RADIUS);
  if (held >= 0) return stretching(held % 2 ? "nesw-resize" : "nwse-resize", corners[(held + 2) % 4]);

  const inside = start[0] > left && start[0] < right && start[1] > top && start[1] < bottom;
  const fillsView = left < 0 && top < 0 && right > camera.width && bottom > camera.height;
  if (!inside || fillsView) return stretching("crosshair", start);
  return {
    cursor: "move",
    drag(now) {
      const moved = ([x, y]) => [x + now[0] - start[0], y + now[1] - start[1]];
      edit({ box: camera.boxBetween(moved(corners[0]), moved(corners[2])) });
    },
  };
}

function memberAt({ camera, question }, pixel) {
  return question.members.findLastIndex(({ point }) => distance(camera.toScreen(point), pixel) < HIT_RADIUS);
}

function placeMember({ camera, question }, edit, pixel) {
  const member = { point: camera.pick(pixel, question.members.at(-1)?.point), weight: 1 };
  edit({ members: takes(question) === "group" ? [...question.members, member] : [member] });
}

function placeInMiddle(map, edit) {
  const at = (share) => [map.camera.width * share, map.camera.height * share];
  if (takes(map.question) === "box") edit({ box: map.camera.boxBetween(at(0.25), at(0.75)) });
  else placeMember(map, edit, at(0.5));
}

function hover(map, cursor, pixel) {
  byId("marks").style.cursor = cursor;
  const stored = memberAt(map, pixel) < 0 && map.cloud.at(pixel);
  showText(byId("tooltip"), stored && `${pointName(stored)}\n${coordinates(stored.point)}`);
  if (!stored) return;
  const [left, top] = map.camera.toScreen(stored.point);
  Object.assign(byId("tooltip").style, { left: `${left}px`, top: `${top}px` });
}
