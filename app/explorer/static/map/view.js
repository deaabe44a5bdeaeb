// The map: three stacked canvases and an overview, each redrawn only when what it shows has changed.

import { byId, showText } from "../dom.js";
import { ball, between, steps } from "../geometry.js";
import { pointsOf, takes } from "../queries.js";
import { Camera } from "./camera.js";
import { PointCloud } from "./cloud.js";
import { drawGraticule } from "./graticule.js";
import { drawCross, drawMarks } from "./marks.js";
import { clearCanvas, clipToWorld, faded, readTheme, rectangle } from "./paint.js";
import { drawShade } from "./shade.js";
import { Tiles } from "./tiles.js";

export class MapView {
  camera = null;
  cloud = null;
  stored = [];
  question = null;
  results = [];
  #focus = null;
  #overview = null;
  #stale = new Set();
  #theme = readTheme();
  #tiles;
  #listeners;

  /** `listeners` are onMove(), and onShade(range) with the best and worst score in view, or null. */
  constructor(listeners) {
    const tileUrl = document.querySelector("meta[name=tile-url]").content;
    this.#listeners = listeners;
    this.#tiles = tileUrl ? new Tiles(tileUrl, () => this.#redraw("ground")) : null;
    new ResizeObserver(() => this.camera && this.move(() => this.#measure())).observe(byId("map"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      this.#theme = readTheme();
      if (this.#overview) this.#overview.picture = null;
      this.#redraw("ground", "cloud", "marks");
    });
    for (const type of ["focus", "blur", "keyup"]) byId("marks").addEventListener(type, () => this.#redraw("marks"));
    byId("overview").onclick = ({ offsetX, offsetY }) => {
      const middle = this.#overview.camera.screenToPlane([offsetX, offsetY]);
      this.move((camera) => (camera.view = [...middle, camera.span]));
    };
  }

  open(dataset, stored) {
    this.camera = new Camera(dataset);
    this.#measure();
    const camera = Object.assign(new Camera(dataset), { width: 166, height: 102 });
    camera.fit(datasetExtent(camera, stored), 0.92);
    this.#overview = { camera, cloud: new PointCloud(stored, camera), picture: null };
    this.showPoints(stored);
    this.fitAll();
    showText(byId("credit"), this.camera.geographic && this.#tiles?.credit);
  }

  showPoints(stored) {
    this.stored = stored;
    this.cloud = new PointCloud(stored, this.camera);
    this.#redraw("cloud");
  }

  show(question, results) {
    if (results !== this.results) this.#focus = null;
    [this.question, this.results] = [question, results];
    this.#redraw("ground", "marks");
  }

  focusOn(index) {
    this.#focus = index in this.results ? index : null;
    this.#redraw("marks");
  }

  /** Every change of the camera goes through here. */
  move(change) {
    change(this.camera);
    this.#redraw("ground", "cloud", "marks");
    this.#listeners.onMove();
  }

  fitAll() {
    this.move((camera) => camera.fit(datasetExtent(camera, this.stored), 0.94));
  }

  fitAnswer() {
    const { members, box } = this.question;
    const asked = [...members.map(({ point }) => point), ...(box ? outlineOf(box, this.camera) : [])];
    this.move((camera) => camera.fit([...asked, ...this.results.flatMap((result) => this.#extentOf(result))], 0.74));
  }

  fitResult(index) {
    const result = this.results[index];
    const neighbours = takes(this.question) === "group" ? this.results.slice(0, 10) : [];
    const points = [result, ...neighbours].flatMap((one) => this.#extentOf(one));
    this.move((camera) => camera.fit(points, 0.4));
  }

  #extentOf(result) {
    if (result.radius) return ball(this.question.metric, result.point, result.radius);
    return pointsOf(result).map(({ point }) => point);
  }

  #measure() {
    const { clientWidth, clientHeight } = byId("map");
    Object.assign(this.camera, { width: clientWidth || 1, height: clientHeight || 1 });
  }

  #redraw(...layers) {
    if (this.#stale.size === 0) requestAnimationFrame(() => this.#draw());
    for (const layer of layers) this.#stale.add(layer);
  }

  #draw() {
    const { camera, question, results } = this;
    const stale = this.#stale;
    this.#stale = new Set();
    if (!question) return;
    if (stale.has("ground")) this.#drawGround(clearCanvas(byId("ground"), camera));
    if (stale.has("cloud")) {
      const context = clearCanvas(byId("cloud"), camera);
      context.putImageData(this.cloud.render(context.canvas, camera, this.#theme.point), 0, 0);
      this.#drawOverview();
    }
    if (stale.has("marks")) {
      const context = clearCanvas(byId("marks"), camera);
      drawMarks(context, camera, this.#theme, { question, results, focus: this.#focus });
      if (byId("marks").matches(":focus-visible")) drawCross(context, camera, this.#theme);
    }
  }

  #drawGround(context) {
    const { camera, question, results } = this;
    clipToWorld(context, camera);
    if (camera.geographic) this.#tiles?.draw(context, camera);
    const shaded = takes(question) === "group" && question.members.length > 0;
    this.#listeners.onShade(shaded ? drawShade(context, camera, this.#theme, question, results) : null);
    drawGraticule(context, camera, this.#theme);
  }

  #drawOverview() {
    const overview = this.#overview;
    const context = clearCanvas(byId("overview"), overview.camera);
    overview.picture ??= overview.cloud.render(context.canvas, overview.camera, this.#theme.quiet);
    context.putImageData(overview.picture, 0, 0);
    const [left, top, right, bottom] = overview.camera.boxToScreen(this.camera.visibleBox);
    const worldWidth = 360 * overview.camera.scale;
    clipToWorld(context, overview.camera);
    for (const shift of this.camera.geographic ? [-worldWidth, 0, worldWidth] : [0]) {
      context.rect(...rectangle([left + shift - 2, top - 2, right + shift + 2, bottom + 2]));
    }
    Object.assign(context, { fillStyle: faded(this.#theme.member, 0.15), strokeStyle: this.#theme.member });
    context.fill();
    context.stroke();
  }
}

/** Points that frame a dataset. On the globe its bounds would not do: they say nothing of the antimeridian. */
function datasetExtent(camera, stored) {
  if (!camera.geographic) return [camera.bounds.min, camera.bounds.max];
  const points = stored.map(({ point }) => point);
  const inhabited = points.filter(([, latitude]) => latitude > -60 && latitude < 78);
  return inhabited.length > 0.99 * points.length ? inhabited : points; // Mercator would exaggerate a few polar points.
}

function outlineOf({ min, max }, { geographic }) {
  const far = geographic && max[0] < min[0] ? max.with(0, max[0] + 360) : max;
  return steps(20).map((share) => between(min, far, share));
}
