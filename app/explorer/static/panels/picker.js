// The choice of query.

import { byId, element } from "../dom.js";
import { QUERIES, serves } from "../queries.js";

const HINTS = {
  group: "Click the map to add a member. Drag one to move it, or double-click to remove it.",
  point: "Click the map or drag Q to move it. A point picks Q when Q is inside its ball.",
  box: "Drag to draw a box, move it or resize it. Pan the map with Shift or two fingers.",
  extent: "Each cell of the box wins the same points. The stronger its colour, the more it wins.",
};

export class QueryPicker {
  #radios = new Map();

  constructor(chooseQuery) {
    for (const [query, { title, more }] of Object.entries(QUERIES)) {
      const radio = element("input", { type: "radio", name: "query", value: query });
      radio.onchange = () => chooseQuery(query);
      this.#radios.set(query, radio);
      const label = element("label", {}, element("strong", {}, title), element("code", {}, query), radio);
      byId(more ? "other-queries" : "main-queries").append(label);
    }
  }

  show({ dataset }, question) {
    const { explanation, takes, more } = QUERIES[question.query];
    for (const [query, radio] of this.#radios) radio.disabled = !serves(query, dataset);
    this.#radios.get(question.query).checked = true;
    if (more) byId("more-queries").open = true;
    byId("explanation").textContent = explanation;
    const applies = !(takes === "group" && question.group_from) && !(takes === "box" && question.polygon);
    byId("hint").textContent = (applies && HINTS[takes]) || "";
  }
}
