// A text field that takes coordinates or a name, and lists the places that match as one types.

import { element } from "../dom.js";
import { axisNames, parsePoint } from "../format.js";
import { findPlaces } from "../search.js";

const TYPING_PAUSE_MS = 150;

let listCount = 0;

export class PlaceField {
  input = element("input", { role: "combobox", ariaExpanded: false, spellcheck: false, autocomplete: "off" });
  #list = element("ul", { id: `places-${++listCount}`, className: "suggestions", role: "listbox", hidden: true });
  element = element("div", { className: "place" }, this.input, this.#list);
  #map;
  #onPlace;
  #text = "";
  #search = null;
  #matches = [];
  #active = 0;

  /** `onPlace` gets {point}, with the `name` and `stored` of a match. */
  constructor(map, onPlace) {
    [this.#map, this.#onPlace] = [map, onPlace];
    this.input.setAttribute("aria-controls", this.#list.id);
    this.input.onfocus = () => this.input.select();
    this.input.oninput = () => this.#suggest(TYPING_PAUSE_MS);
    this.input.onkeydown = (event) => this.#onKey(event);
    this.input.onblur = () => {
      const point = this.input.value !== this.#text && this.#typedPoint;
      if (point) this.#choose({ point });
      else this.show(this.#text);
    };
    this.#list.onmousedown = (event) => event.preventDefault(); // The field keeps the focus.
  }

  show(text) {
    this.input.value = this.#text = text;
    this.#close();
  }

  get #typedPoint() {
    return parsePoint(this.input.value, this.#map.camera.dimensions);
  }

  #onKey(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && this.#matches.length > 0) this.#activate(this.#active + step);
    else if (event.key === "Enter") this.#accept();
    else if (event.key === "Escape") this.show(this.#text);
    else return;
    event.preventDefault();
  }

  async #accept() {
    if (this.input.value === this.#text) return;
    if (this.#typedPoint) return this.#choose({ point: this.#typedPoint });
    if (this.#matches.length === 0 && !(await this.#suggest(0))) return;
    if (this.#matches.length > 0) return this.#choose(this.#matches[this.#active]);
    this.#close();
    const { dataset } = this.#map.scene.points;
    this.input.setCustomValidity(`Give a name in the dataset, or ${axisNames(dataset)} as numbers.`);
    this.input.reportValidity();
  }

  #choose(place) {
    this.show(this.#text);
    this.#onPlace(place);
  }

  /** Resolves to whether it got an answer, and no newer search took its place. */
  async #suggest(delay) {
    const text = this.input.value.trim();
    this.#search?.abort();
    this.#matches = [];
    this.input.setCustomValidity("");
    if (!text || this.#typedPoint) return this.#close();
    const { signal } = (this.#search = new AbortController());
    await new Promise((resolve) => setTimeout(resolve, delay));
    const { camera, scene } = this.#map;
    let matches;
    try {
      matches = await findPlaces(scene.points, text, camera.pick([camera.width / 2, camera.height / 2]), signal);
    } catch (error) {
      if (!signal.aborted) this.#open([], error.message);
      return false;
    }
    if (!signal.aborted) this.#open(matches, "Nothing has that name.");
    return !signal.aborted;
  }

  #open(matches, ifNone) {
    const options = matches.map((match, index) => {
      const parts = [element("span", {}, match.name), element("span", { className: "quiet" }, match.detail)];
      const id = `${this.#list.id}-${index}`;
      return element("li", { id, role: "option", onclick: () => this.#choose(match) }, ...parts);
    });
    this.#matches = matches;
    this.#list.replaceChildren(...(matches.length > 0 ? options : [element("li", { className: "quiet" }, ifNone)]));
    this.#list.hidden = false;
    this.input.ariaExpanded = true;
    if (matches.length > 0) this.#activate(0);
    this.#list.scrollIntoView({ block: "nearest" });
  }

  #activate(index) {
    this.#active = (index + this.#matches.length) % this.#matches.length;
    [...this.#list.children].forEach((option, at) => (option.ariaSelected = at === this.#active));
    this.input.setAttribute("aria-activedescendant", this.#list.children[this.#active].id);
  }

  #close() {
    this.#search?.abort();
    this.#matches = [];
    this.#list.hidden = true;
    this.input.ariaExpanded = false;
    this.input.removeAttribute("aria-activedescendant");
    this.input.setCustomValidity("");
  }
}
