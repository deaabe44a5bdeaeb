// Drawing a new box or polygon. While one is being drawn, presses on the map belong to it.

import { byId } from "../dom.js";
import { pixelsApart, unwrapped } from "../geometry.js";
import { polygonThrough } from "../polygons.js";

const SAME_VERTEX_PIXELS = 10;
const PROMPTS = { box: "Drag across the map.", polygon: "Click each corner, then the first again." };

export class Sketch {
  shape = null; // "box" or "polygon" while drawing.
  #vertices = [];
  #map;
  #edit;

  constructor(map, edit) {
    [this.#map, this.#edit] = [map, edit];
    byId("sketch-done").onclick = () => this.finish();
    byId("sketch-cancel").onclick = () => this.cancel();
    document.addEventListener("keydown", ({ key }) => key === "Escape" && this.cancel());
  }

  start(shape) {
    this.#show(shape, []);
    byId("map").scrollIntoView({ block: "nearest" });
    byId("marks").focus({ preventScroll: true });
  }

  cancel() {
    this.#show(null, []);
  }

  /** A press on the first vertex closes the polygon, and so does a second press on the last. */
  addVertex(pixel) {
    const { camera } = this.#map;
    const isHere = (vertex) => pixelsApart(camera.toScreen(vertex), pixel) < SAME_VERTEX_PIXELS;
    const [first, last] = [this.#vertices[0], this.#vertices.at(-1)];
    if (first && (isHere(first) || isHere(last))) return this.finish();
    const point = camera.pick(pixel);
    this.#show("polygon", [...this.#vertices, camera.geographic && last ? unwrapped(point, last) : point]);
  }

  finish() {
    if (this.#vertices.length < 3) return;
    this.#edit({ polygon: polygonThrough(this.#vertices) });
    this.cancel();
  }

  #show(shape, vertices) {
    [this.shape, this.#vertices] = [shape, vertices];
    byId("sketch").hidden = !shape;
    byId("sketch-prompt").textContent = PROMPTS[shape] ?? "";
    byId("sketch-done").hidden = shape !== "polygon";
    byId("sketch-done").disabled = vertices.length < 3;
    this.#map.highlight({ sketch: vertices });
  }
}
