// The map: four stacked canvases, each redrawn only when what it shows has changed.

import { byId } from "../dom.js";
import { isGeographic, takes } from "../queries.js";
import { Backdrop } from "./backdrop.js";
import { Camera } from "./camera.js";
import { cellAt, drawCells, weightRange } from "./cells.js";
import { PointCloud } from "./cloud.js";
import { drawCross, drawMarks } from "./marks.js";
import { Overview } from "./overview.js";
import { clearCanvas, clipToWorld, readTheme } from "./paint.js";
import { showScale } from "./scale_bar.js";
import { Scene } from "./scene.js";
import { drawShade } from "./shade.js";

const CANVASES = ["base", "ground", "cloud", "marks"];

export class MapView {
  camera = null;
  scene = null;
  #points = null;
  #clouds = []; // Each {cloud, points, colour}: the dataset's own, then those of the others that the question names.
  #cellOutlines = [];
  #highlights = { focus: null, selected: null, sketch: [] };
  #overview = null;
  #backdrop = new Backdrop(() => this.#redraw("base", "marks"));
  #stale = new Set();
  #theme = readTheme();
  #listeners;

  /** `listeners` are onMove(), and onShade(range) with the best and worst value that is shaded, or null. */
  constructor(listeners) {
    this.#listeners = listeners;
    new ResizeObserver(() => this.camera && this.move(() => this.#measure())).observe(byId("map"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      this.#theme = readTheme();
      this.#redraw(...CANVASES);
    });
    for (const type of ["focus", "blur", "keyup"]) byId("marks").addEventListener(type, () => this.#redraw("marks"));
  }

  get question() {
    return this.scene.question;
  }

  /** Whether there are results, and all of them are out of view. */
  get missesAnswer() {
    const { camera, scene } = this;
    const inView = (result) => camera.shows(camera.toScreen((result.a ?? result).point));
    return scene.results.length > 0 && !scene.results.some(inView);
  }

  open(points) {
    this.#points = points;
    this.camera = new Camera(points.dataset);
    this.#measure();
    const goTo = (middle) => this.move((camera) => (camera.view = [...middle, camera.span]));
    this.#overview = new Overview(points, this.#datasetExtent(), goTo);
    this.#backdrop.open(this.camera);
    this.#clouds = [];
    this.showPoints();
    this.fitAll();
  }

  /** Call it when the dataset's shown points have changed. */
  showPoints() {
    this.#clouds[0] = this.#cloudOf({ points: this.#points, colour: "point" });
    this.#redraw("cloud", "marks");
  }

  show(question, outcome) {
    const scene = new Scene(this.#points, question, outcome);
    if (scene.results !== this.scene?.results) this.#highlights.focus = null;
    this.scene = scene;
    const [own, ...others] = this.#clouds;
    const { layers } = scene;
    const same = (cloud, index) => cloud.points === layers[index].points && cloud.colour === layers[index].colour;
    if (others.length !== layers.length || !others.every(same)) {
      this.#clouds = [own, ...layers.map((layer) => this.#cloudOf(layer))];
      this.#redraw("cloud");
    }
    this.#redraw("ground", "marks");
  }

  focusOn(index) {
    this.highlight({ focus: index in this.scene.results ? index : null });
  }

  /** Sets any of `focus`, `selected` and `sketch`, which `drawMarks` describes. */
  highlight(changes) {
    Object.assign(this.#highlights, changes);
    this.#redraw("marks");
  }

  /** The stored point that is drawn at a pixel, as {stored, points}, if any is within reach. Results come first. */
  storedAt(pixel, reach) {
    const found = this.#clouds.map(({ cloud, points }) => ({ stored: cloud.at(pixel, reach), points }));
    return this.scene.resultAt(pixel, reach + 2, this.camera) ?? found.findLast(({ stored }) => stored);
  }

  /** The position of the cell at a pixel among the results, or -1. */
  cellAt(pixel) {
    const index = cellAt(this.#cellOutlines, pixel);
    return this.scene.results[index]?.polygon ? index : -1;
  }

  /** Every change of the camera goes through here. */
  move(change) {
    change(this.camera);
    this.#redraw(...CANVASES);
    this.#listeners.onMove();
  }

  fitAll() {
    this.move((camera) => camera.fit(this.#datasetExtent(), 0.9));
  }

  fitAnswer() {
    this.move((camera) => camera.fit(this.scene.extent, 0.74));
  }

  fitResult(index) {
    const { results } = this.scene;
    const neighbours = takes(this.question) === "group" ? results.slice(0, 10) : [];
    const points = [results[index], ...neighbours].flatMap((one) => this.scene.extentOf(one));
    this.move((camera) => camera.fit(points, 0.4));
  }

  #cloudOf({ points, colour }) {
    return { cloud: new PointCloud(points.shown, this.camera), points, colour };
  }

  /** Points that frame the dataset. On the globe its bounds would not do: they say nothing of the antimeridian. */
  #datasetExtent() {
    if (!isGeographic(this.#points.dataset)) return [this.camera.bounds.min, this.camera.bounds.max];
    const points = this.#points.shown.map(({ point }) => point);
    const inhabited = points.filter(([, latitude]) => latitude > -60 && latitude < 78);
    // Mercator would exaggerate a few polar points.
    return inhabited.length > 0.99 * points.length ? inhabited : points;
  }

  #measure() {
    const { clientWidth, clientHeight } = byId("map");
    Object.assign(this.camera, { width: clientWidth || 1, height: clientHeight || 1 });
  }

  #redraw(...canvases) {
    if (this.#stale.size === 0) requestAnimationFrame(() => this.#draw());
    for (const canvas of canvases) this.#stale.add(canvas);
  }

  #draw() {
    const { camera } = this;
    const theme = this.#theme;
    const stale = this.#stale;
    this.#stale = new Set();
    if (!this.scene) return;
    if (stale.has("base")) {
      this.#backdrop.draw(clearCanvas(byId("base"), camera), camera, theme);
      showScale(camera);
    }
    if (stale.has("ground")) this.#listeners.onShade(this.#drawGround(clearCanvas(byId("ground"), camera)));
    if (stale.has("cloud")) {
      const context = clearCanvas(byId("cloud"), camera);
      for (const { cloud, colour } of this.#clouds) cloud.draw(context, camera, theme[colour], colour !== "point");
      this.#overview.draw(camera.visibleBox, theme);
    }
    if (stale.has("marks")) {
      const pen = { context: clearCanvas(byId("marks"), camera), camera, theme };
      const around = { clouds: this.#clouds, cities: this.#backdrop.citiesFor(camera), covered: coveredParts() };
      drawMarks(pen, this.scene, { ...this.#highlights, ...around });
      if (byId("marks").matches(":focus-visible")) drawCross(pen);
    }
  }

  /** Returns the range of what it shaded, or null. */
  #drawGround(context) {
    const { question, results, group } = this.scene;
    const hasCells = Boolean(results[0]?.polygon);
    clipToWorld(context, this.camera);
    this.#cellOutlines = hasCells ? drawCells(context, this.camera, this.#theme, results) : [];
    if (hasCells) return weightRange(results);
    // The page cannot tell the travel time to every place.
    if (group.length === 0 || question.travel) return null;
    return drawShade(context, this.camera, this.#theme, { ...question, members: group }, results);
  }
}

/** The middle and half the size of each control that lies over the map. */
function coveredParts() {
  return [...byId("map").querySelectorAll("#overview, .zoom, #scale, #credit")].map((control) => {
    const half = [control.offsetWidth / 2, control.offsetHeight / 2];
    return [[control.offsetLeft + half[0], control.offsetTop + half[1]], half];
  });
}
