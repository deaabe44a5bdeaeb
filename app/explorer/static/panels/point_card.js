// The card that shows a stored point's properties, and offers to ask with the point or to move it.

import { movePoint } from "../api.js";
import { byId, element, showText } from "../dom.js";
import { coordinates, parsePoint, pointAdvice } from "../format.js";
import { takes } from "../queries.js";
import { fieldsOf, withMember } from "../question.js";

export class PointCard {
  #map;
  #shown = null;

  /** `onMoved` is called once a point has moved in its dataset. */
  constructor(map, edit, onMoved) {
    this.#map = map;
    byId("card-close").onclick = () => this.close();
    document.addEventListener("keydown", ({ key }) => key === "Escape" && this.close());
    byId("card-use").onclick = () => {
      const { stored, points } = this.#shown;
      const id = points === map.scene.points ? stored.id : undefined;
      edit(withMember(map.question, { point: stored.point, name: points.nameOf(stored), id }));
      this.close();
    };
    byId("card-move").onclick = () => {
      byId("card-actions").hidden = true;
      byId("card-form").hidden = false;
      byId("card-point").select();
    };
    byId("card-form").onsubmit = (event) => {
      event.preventDefault();
      this.#move().then(onMoved, (error) => showText(byId("card-problem"), error.message));
    };
  }

  get isOpen() {
    return this.#shown !== null;
  }

  open({ stored, points }) {
    const { camera, question } = this.#map;
    this.#shown = { stored, points };
    const facts = [["id", stored.id], ...Object.entries(stored.properties), ["point", coordinates(stored.point)]];
    const terms = facts.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, String(value))]);
    byId("card-name").textContent = points.nameOf(stored);
    byId("card-facts").replaceChildren(...terms);
    byId("card-use").hidden = !fieldsOf(question).includes("members");
    byId("card-use").textContent = takes(question) === "group" ? "Add to group" : "Use as Q";
    byId("card-point").value = coordinates(stored.point);
    byId("card-save").textContent = `Save in ${points.dataset.name}`;
    byId("card-form").hidden = byId("card-problem").hidden = true;
    byId("card").hidden = byId("card-actions").hidden = false;
    byId("card").classList.toggle("right", camera.toScreen(stored.point)[0] < camera.width / 2 - 1);
    this.#map.highlight({ selected: stored.point });
    byId("card").scrollIntoView({ block: "nearest" });
  }

  close() {
    this.#shown = null;
    byId("card").hidden = true;
    this.#map.highlight({ selected: null });
  }

  async #move() {
    const { stored, points: { dataset } } = this.#shown;
    const point = parsePoint(byId("card-point").value, dataset.dimensions);
    if (!point) throw new Error(pointAdvice(dataset));
    await movePoint(dataset.name, stored.id, point);
  }
}
