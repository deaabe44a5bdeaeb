// The small map of the whole dataset, with a box round the part in view.

import { byId } from "../dom.js";
import { Camera } from "./camera.js";
import { PointCloud } from "./cloud.js";
import { clearCanvas, clipToWorld, faded, rectangle } from "./paint.js";

const USEFUL_FROM = 100; // With fewer points, it would only hide a part of the map.

export class Overview {
  #camera;
  #cloud;
  #picture = null;
  #colour = null;

  /** `goTo` gets the place on the plane that was clicked. */
  constructor(points, extent, goTo) {
    this.#camera = Object.assign(new Camera(points.dataset), { width: 166, height: 102 });
    this.#camera.fit(extent, 0.92);
    this.#cloud = new PointCloud(points.shown, this.#camera);
    byId("overview").hidden = points.dataset.count < USEFUL_FROM;
    byId("overview").onclick = ({ offsetX, offsetY }) => goTo(this.#camera.screenToPlane([offsetX, offsetY]));
  }

  draw(visibleBox, theme) {
    const camera = this.#camera;
    const context = clearCanvas(byId("overview"), camera);
    if (this.#colour !== theme.quiet) this.#picture = this.#cloud.render(context.canvas, camera, theme.quiet);
    this.#colour = theme.quiet;
    context.putImageData(this.#picture, 0, 0);
    const [left, top, right, bottom] = camera.boxToScreen(visibleBox);
    const worldWidth = 360 * camera.scale;
    clipToWorld(context, camera);
    for (const shift of camera.geographic ? [-worldWidth, 0, worldWidth] : [0]) {
      context.rect(...rectangle([left + shift - 2, top - 2, right + shift + 2, bottom + 2]));
    }
    Object.assign(context, { fillStyle: faded(theme.member, 0.15), strokeStyle: theme.member });
    context.fill();
    context.stroke();
  }
}
