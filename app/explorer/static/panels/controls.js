// The sidebar: which query, its options, and its members or box as text.

import { byId, element, setOptions } from "../dom.js";
import { coordinates, memberName, parsePoint } from "../format.js";
import { QUERIES, isGeographic, methodsFor, metricsFor, takes, withMethod } from "../queries.js";

const WORDS = {
  group: {
    places: "Group",
    k: "Results (k)",
    hint: "Click the map to add a member. Drag one to move it, or double-click to remove it.",
  },
  point: {
    places: "Query point",
    k: "Nearest (k)",
    hint: "Click the map or drag Q to move it. A point picks Q when Q is inside its ball.",
  },
  box: {
    places: "Box",
    k: "Pairs (k)",
    hint: "Drag to draw a box, move it or resize it. Pan the map with Shift or two fingers.",
  },
};

export class Controls {
  #edit;
  #dataset;
  #question;
  #layout = "";

  constructor({ edit, chooseQuery }) {
    this.#edit = edit;
    for (const [query, { title }] of Object.entries(QUERIES)) {
      const radio = element("input", { type: "radio", name: "query", value: query });
      radio.onchange = () => chooseQuery(query);
      byId("queries").append(element("label", {}, element("strong", {}, title), element("code", {}, query), radio));
    }
    for (const name of ["metric", "aggregate", "order"]) {
      byId(name).onchange = ({ target }) => edit({ [name]: target.value });
    }
    byId("method").onchange = ({ target }) => edit(withMethod(target.value));
    for (const name of ["k", "quorum"]) {
      byId(name).oninput = ({ target }) => target.validity.valid && edit({ [name]: target.valueAsNumber || null });
    }
    byId("clear").onclick = () => edit({ members: [], box: null });
  }

  show(dataset, question) {
    [this.#dataset, this.#question] = [dataset, question];
    const kind = takes(question);
    byId("queries").querySelector(`[value=${question.query}]`).checked = true;
    byId("explanation").textContent = QUERIES[question.query].explanation;
    setOptions(byId("metric"), metricsFor(dataset), question.metric);
    setOptions(byId("method"), methodsFor(dataset, question), question.method);
    for (const name of ["k", "aggregate", "order", "quorum"]) fill(byId(name), question[name] ?? "");
    byId("rule").hidden = question.query !== "group-knn";
    byId("add-member").hidden = kind !== "group";
    byId("k-name").textContent = WORDS[kind].k;
    byId("hint").textContent = WORDS[kind].hint;
    byId("places-name").textContent = WORDS[kind].places;
    const columns = axisNames(dataset) + (kind === "group" ? " × weight" : "");
    byId("places-columns").textContent = kind === "box" && !question.box ? "none: the whole dataset" : columns;
    this.#showPlaces(kind);
  }

  /** Rows are rebuilt only when their number changes, so that typing never loses the focus. */
  #showPlaces(kind) {
    const { members, box } = this.#question;
    const points = kind === "box" ? (box ? [box.min, box.max] : []) : members.map(({ point }) => point);
    const layout = `${this.#dataset.name} ${kind} ${points.length}`;
    if (layout !== this.#layout) {
      this.#layout = layout;
      const rows = points.map((_, index) => (kind === "box" ? this.#cornerRow(index) : this.#memberRow(index, kind)));
      byId("places").replaceChildren(...rows);
    }
    [...byId("places").children].forEach((row, index) => {
      fill(row.querySelector(".coordinates"), coordinates(points[index]));
      if (kind !== "group") return;
      fill(row.querySelector(".weight"), members[index].weight);
      row.querySelector(".badge").classList.toggle("repeller", members[index].weight < 0);
    });
  }

  #memberRow(index, kind) {
    const name = kind === "group" ? memberName(index) : "Q";
    const change = (parts) => {
      const { members } = this.#question;
      this.#edit({ members: members.with(index, { ...members[index], ...parts }) });
    };
    const badge = element("span", { className: "badge" }, name);
    const row = element("li", {}, badge, this.#pointField(`Coordinates of ${name}`, (point) => change({ point })));
    if (kind !== "group") return row;

    const weight = element("input", { className: "weight", type: "number", step: "any", required: true });
    weight.ariaLabel = `Weight of ${name}`;
    weight.oninput = () => weight.validity.valid && change({ weight: weight.valueAsNumber });
    const remove = element("button", { ariaLabel: `Remove ${name}`, title: "Remove" }, "×");
    remove.onclick = () => {
      this.#edit({ members: this.#question.members.toSpliced(index, 1) });
      (byId("places").children[index]?.querySelector("button") ?? byId("add-member")).focus();
    };
    row.append(weight, remove);
    return row;
  }

  #cornerRow(index) {
    const corner = ["min", "max"][index];
    const change = (point) => this.#edit({ box: { ...this.#question.box, [corner]: point } });
    const name = element("span", { className: "corner quiet" }, corner);
    return element("li", {}, name, this.#pointField(`Box ${corner}`, change));
  }

  #pointField(ariaLabel, onPoint) {
    const field = element("input", { className: "coordinates", ariaLabel, spellcheck: false });
    field.onchange = () => {
      const point = parsePoint(field.value, this.#dataset.dimensions);
      field.setCustomValidity(point ? "" : `Give ${axisNames(this.#dataset)} as numbers, separated by commas.`);
      if (field.reportValidity()) onPoint(point);
    };
    return field;
  }
}

/** Leaves a field alone if it already has that value, such as "1.0" while it is being typed. */
function fill(field, value) {
  if (field.type !== "number" || field.valueAsNumber !== value) field.value = value;
  field.setCustomValidity("");
}

function axisNames(dataset) {
  if (isGeographic(dataset)) return "longitude, latitude";
  return ["x", "x, y", "x, y, z"][dataset.dimensions - 1] ?? `${dataset.dimensions} coordinates`;
}
