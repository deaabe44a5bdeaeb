// The mouse, fingers and keys on the map.

import { byId, showText } from "../dom.js";
import { coordinates } from "../format.js";
import { between, pixelsApart } from "../geometry.js";
import { takes, takesMembers } from "../queries.js";
import { boxField } from "../question.js";
import { memberAt, panning, place, pressAt } from "./presses.js";

const CLICK_TOLERANCE = 4;
const PAN_KEYS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
const ZOOM_KEYS = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 };

const reachOf = (event) => (event.pointerType === "touch" ? 10 : 4);
const pixelOf = (event) => [event.offsetX, event.offsetY];

/** `edit` takes the parts of the question that change. */
export function attachGestures(map, sketch, card, edit) {
  const page = { map, sketch, card, edit };
  const canvas = byId("marks");
  const pointers = new Map();
  let press = null;

  canvas.onpointerdown = (event) => {
    if (event.button > 1) return;
    canvas.setPointerCapture(event.pointerId);
    const start = pixelOf(event);
    pointers.set(event.pointerId, start);
    const gesture = event.shiftKey || event.button === 1 ? panning(map) : pressAt(page, start, reachOf(event));
    press = pointers.size === 1 ? { ...gesture, start, dragged: false } : null;
    showText(byId("tooltip"), "");
  };

  canvas.onpointermove = (event) => {
    const [now, before] = [pixelOf(event), pointers.get(event.pointerId)];
    if (!before) return hover(map, pressAt(page, now, reachOf(event)), now);
    if (press && !press.dragged && pixelsApart(now, press.start) < CLICK_TOLERANCE) return;
    pointers.set(event.pointerId, now);
    if (press) {
      press.dragged = true;
      press.drag(now, before);
    } else if (pointers.size === 2) {
      const other = [...pointers.values()].find((pixel) => pixel !== now);
      map.move((camera) => {
        camera.pan((now[0] - before[0]) / 2, (now[1] - before[1]) / 2);
        camera.zoom((pixelsApart(now, other) || 1) / (pixelsApart(before, other) || 1), between(now, other, 0.5));
      });
    }
  };

  canvas.onpointerup = canvas.onpointercancel = (event) => {
    if (press?.dragged) press.release?.();
    else if (event.type === "pointerup") press?.click?.();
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
    else if (event.key === "Enter") pressEnter(page);
    else return;
    event.preventDefault();
  };

  byId("zoom-in").onclick = () => map.move((camera) => camera.zoom(2));
  byId("zoom-out").onclick = () => map.move((camera) => camera.zoom(0.5));
  byId("fit-answer").onclick = () => map.fitAnswer();
  byId("fit-all").onclick = () => map.fitAll();
}

/** Enter does at the middle of the map what a click or a drag would. */
function pressEnter(page) {
  const { map, sketch, edit } = page;
  const at = (share) => [map.camera.width * share, map.camera.height * share];
  if (sketch.shape === "polygon") return sketch.addVertex(at(0.5));
  if (sketch.shape !== "box" && takesMembers(map.question)) return place(page, at(0.5));
  edit({ [boxField(map.question)]: map.camera.boxBetween(at(0.25), at(0.75)) });
  sketch.cancel();
}

function hover(map, { cursor, found }, pixel) {
  byId("marks").style.cursor = cursor;
  const cell = found ? undefined : map.scene.results[map.cellAt(pixel)];
  const ofPoint = found && `${found.points.nameOf(found.stored)}\n${coordinates(found.stored.point)}`;
  showText(byId("tooltip"), ofPoint ?? (cell && `A site here ${map.scene.describe(cell)}`));
  const [left, top] = found ? map.camera.toScreen(found.stored.point) : pixel;
  Object.assign(byId("tooltip").style, { left: `${left}px`, top: `${top}px` });
}
