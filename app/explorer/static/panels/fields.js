// The sidebar's plain fields. In the page, each has the id of its field of the question, and `data-field` marks
// the element to hide while the question does not use that field.

import { compatibleWith, datasetNamed, loadPoints, travelModes } from "../catalog.js";
import { byId, checkbox, checkedValues, setOptions, setValue } from "../dom.js";
import { LABELS, isGeographic, methodsFor, metricsFor, takesMembers, withMethod } from "../queries.js";
import { DEPENDENTS, answerMetric, effective, fieldsOf, scoreName } from "../question.js";
import { conditions } from "../request.js";
import { FilterEditor } from "./filter.js";

const CHOICES = ["metric", "aggregate", "order", "travel", "weight", "group_weight"];
const DISTANCES = ["min_distance", "max_distance", "radius"];
// Each filter, and the field that names its dataset. `where` is on the dataset that is open.
const FILTERS = {
  where: null,
  group_where: "group_from",
  rivals_where: "rivals",
  customers_where: "customers",
  to_where: "to",
};
const K_NAMES = { "reverse-nn": "Nearest (k)", "closest-pair": "Pairs (k)", join: "Partners (k)" };
const NEED_CUTOFFS = ["join", "best-sites"];
const UNITS = { haversine: { name: "km", size: 1000 }, travel: { name: "min", size: 60 } };

const exact = (value) => Number(value.toPrecision(15));

export class FieldsPanel {
  #dataset;
  #question;
  #filters = new Map();

  constructor(edit) {
    for (const name of CHOICES) byId(name).onchange = ({ target }) => edit({ [name]: target.value || null });
    for (const name of Object.keys(DEPENDENTS)) {
      byId(name).onchange = ({ target }) => edit({ [name]: target.value || null }, { fit: true });
    }
    byId("method").onchange = ({ target }) => edit(withMethod(target.value));
    for (const name of ["k", "quorum", ...DISTANCES]) {
      const field = byId(name);
      const size = () => (DISTANCES.includes(name) ? (this.#unitOf(name)?.size ?? 1) : 1);
      field.oninput = () => field.validity.valid && edit({ [name]: field.value ? exact(field.value * size()) : null });
    }
    for (const name of LABELS) {
      byId(name).onchange = () => edit({ [name]: checkedValues(byId(name)) });
    }
    for (const name of Object.keys(FILTERS)) {
      const stored = async () => (await loadPoints(this.#filtered(name)).catch(() => null))?.shown ?? [];
      this.#filters.set(name, new FilterEditor(byId(name), (rows) => edit({ [name]: rows }), stored));
    }
  }

  show({ dataset }, question) {
    const isNew = question.query !== this.#question?.query || dataset !== this.#dataset;
    [this.#dataset, this.#question] = [dataset, question];
    const empty = [...this.#showChoices(), ...this.#showLabels()];
    const shown = fieldsOf(question).filter((name) => !empty.includes(name));
    for (const part of document.querySelectorAll("[data-field]")) part.hidden = !shown.includes(part.dataset.field);
    this.#showNumbers();
    for (const [name, editor] of this.#filters) editor.show(this.#filtered(name), question[name]);
    if (isNew) byId(NEED_CUTOFFS.includes(question.query) ? "main-cutoffs" : "other-cutoffs").append(byId("cutoffs"));
    this.#showFilterCount(isNew);
  }

  #filtered(name) {
    return datasetNamed(this.#question[FILTERS[name]]) ?? this.#dataset;
  }

  #unitOf(name) {
    return UNITS[name === "radius" ? this.#question.metric : answerMetric(this.#question)];
  }

  /** Returns the fields that leave nothing to choose. */
  #showChoices() {
    const [dataset, question] = [this.#dataset, this.#question];
    const all = compatibleWith(dataset).map(({ name }) => name);
    const others = all.filter((name) => name !== dataset.name);
    const numeric = (name) => {
      const { properties } = datasetNamed(name) ?? dataset;
      return properties.filter(({ type }) => type === "integer" || type === "number").map((property) => property.name);
    };
    const ranksSites = question.query === "best-sites";
    const choices = {
      metric: metricsFor(dataset),
      method: methodsFor(dataset, question),
      aggregate: ["sum", "max", "min"],
      order: ["nearest", "farthest"],
      travel: [[null, "straight line"], ...(isGeographic(dataset) ? travelModes : [])],
      group_from: [[null, "the map"], ...(others.length > 0 || question.group_from ? all : [])],
      group_weight: [[null, "1 each"], ...numeric(question.group_from)],
      weight: [[null, "1 each"], ...numeric(effective(question).customers)],
      customers: all,
      rivals: ranksSites ? [[null, "none"], ...all] : [[null, "each other"], ...others],
      to: [[null, "each other"], ...others],
    };
    // A link may hold a value that is not on offer. It is shown, so that it can be changed.
    for (const [name, offered] of Object.entries(choices)) {
      if (question[name] !== null && !offered.includes(question[name])) offered.push(question[name]);
      setOptions(byId(name), offered, question[name]);
    }
    return Object.keys(choices).filter((name) => name !== "customers" && choices[name].length < 2);
  }

  /** A checkbox for each property that both points of a pair have. Returns the fields that have none. */
  #showLabels() {
    const partners = datasetNamed(effective(this.#question).to) ?? this.#dataset;
    const shared = this.#dataset.properties.filter(({ name }) => partners.properties.some((one) => one.name === name));
    return LABELS.filter((field) => {
      const chosen = this.#question[field];
      const names = [...new Set([...shared.map(({ name }) => name), ...chosen])];
      const boxes = () => [...byId(field).querySelectorAll("input")];
      if (JSON.stringify(names) !== JSON.stringify(boxes().map(({ value }) => value))) {
        byId(field).replaceChildren(...names.map((name) => checkbox(name)));
      }
      for (const box of boxes()) box.checked = chosen.includes(box.value);
      return names.length === 0;
    });
  }

  #showNumbers() {
    const question = this.#question;
    for (const name of ["k", "quorum"]) setValue(byId(name), question[name]);
    byId("k").required = question.query !== "join";
    byId("k").placeholder = byId("k").required ? "" : "all";
    byId("k-name").textContent = K_NAMES[question.query] ?? "Results (k)";
    for (const name of DISTANCES) {
      const unit = this.#unitOf(name);
      setValue(byId(name), question[name] === null ? null : exact(question[name] / (unit?.size ?? 1)));
      byId(name).nextElementSibling.textContent = unit?.name ?? "";
    }
    const measured = question.query === "best-sites" ? "distance to a customer" : scoreName(question);
    byId("cutoffs-name").textContent = measured[0].toUpperCase() + measured.slice(1);
  }

  /** The section opens by itself when it comes with filters set, so that none applies unseen. */
  #showFilterCount(isNew) {
    const question = effective(this.#question);
    const cutoffs = NEED_CUTOFFS.includes(question.query) ? [] : [question.min_distance, question.max_distance];
    const area = takesMembers(question) ? [question.within, question.polygon] : [];
    const set = [...cutoffs, ...area, question.radius].filter((value) => value !== null);
    const tests = Object.keys(FILTERS).flatMap((name) => conditions(question[name]));
    const count = set.length + tests.length + question.same.length + question.different.length;
    byId("filter-count").textContent = count || "";
    if (isNew && count > 0) byId("filters").open = true;
  }
}
