// What lies under the points: a grid, and on the globe the base map and the street map, with their credits.

import { byId, showText } from "../dom.js";
import { drawBasemap, loadBasemap } from "./basemap.js";
import { drawGraticule } from "./graticule.js";
import { clipToWorld } from "./paint.js";
import { Tiles } from "./tiles.js";

const GRID_BELOW_DEGREES = 1; // In a view this small, the base map often has nothing to show.
const BASEMAP_DOWN_TO_DEGREES = 0.02; // Its coast may be a kilometre out, which in a smaller view would mislead.
const OSM_COPYRIGHT = "https://www.openstreetmap.org/copyright";

export class Backdrop {
  #basemap = null;
  #tiles;
  #onChange;

  constructor(onChange) {
    const url = document.querySelector("meta[name=tile-url]").content;
    this.#onChange = onChange;
    this.#tiles = url ? new Tiles(url, onChange) : null;
    byId("streets").onchange = onChange;
    byId("tile-credit").textContent = this.#tiles?.credit;
    if (this.#tiles?.credit.includes("OpenStreetMap")) byId("tile-credit").href = OSM_COPYRIGHT;
    if (this.#tiles) byId("streets-switch").title = `Your browser will fetch tiles from ${this.#tiles.host}`;
  }

  open({ geographic }) {
    byId("credit").hidden = !geographic;
    byId("streets-switch").hidden = !(geographic && this.#tiles);
    if (!geographic) return;
    loadBasemap().then((basemap) => {
      this.#basemap = basemap;
      this.#onChange();
    });
  }

  /** The cities to name. A street map has its own names. */
  citiesFor({ geographic }) {
    return (geographic && !this.#showsStreets && this.#basemap?.cities) || [];
  }

  draw(context, camera, theme) {
    const streets = camera.geographic && this.#showsStreets;
    clipToWorld(context, camera);
    if (camera.geographic && this.#basemap && camera.span > BASEMAP_DOWN_TO_DEGREES) {
      drawBasemap(context, camera, theme, this.#basemap);
    }
    if (!camera.geographic || camera.span < GRID_BELOW_DEGREES) drawGraticule(context, camera, theme);
    const failed = streets && !this.#tiles.draw(context, camera, theme);
    byId("tile-credit").hidden = !streets;
    showText(byId("tile-problem"), failed && `No street map came from ${this.#tiles.host}.`);
  }

  get #showsStreets() {
    return Boolean(this.#tiles) && byId("streets").checked;
  }
}
