// The editor of one filter: a row for each condition, with its property, test and value.

import { button, element, setOptions, setRowCount, setValue } from "../dom.js";

const MAX_SUGGESTIONS = 300;
const LISTS = [["any_of", "is"], ["none_of", "is not"]];
const NUMERIC = [["min", "≥"], ["max", "≤"], ...LISTS];
const TESTS = { string: [...LISTS, ["contains", "has"]], integer: NUMERIC, number: NUMERIC };

let listCount = 0;

export class FilterEditor {
  #list = element("ol", { className: "rows" });
  #add;
  #change;
  #stored;
  #rows = [];
  #types = new Map();

  /** `onChange` gets the new rows. `stored()` resolves to some of the dataset's points, to suggest values from. */
  constructor(container, onChange, stored) {
    this.#change = onChange;
    this.#stored = stored;
    this.#add = button(container.dataset.add, () => this.#addRow(), { className: "link" });
    container.append(this.#list, this.#add);
  }

  show({ properties }, rows) {
    this.#rows = rows;
    this.#types = new Map(properties.map(({ name, type }) => [name, type]));
    if (!this.#types.has("id")) this.#types.set("id", "string");
    setRowCount(this.#list, rows.length, (index) => this.#makeRow(index));
    rows.forEach(({ field, test, text }, index) => {
      const [fields, tests, value] = this.#list.children[index].children;
      setOptions(fields, [...this.#types.keys()], field);
      setOptions(tests, this.#testsFor(field), test);
      value.type = isRange(test) ? "number" : "text";
      value.placeholder = test.endsWith("_of") ? "a, b, …" : "";
      if (value.value !== text) setValue(value, text);
    });
  }

  #testsFor(field) {
    return TESTS[this.#types.get(field)] ?? LISTS;
  }

  #blankRow(field) {
    return { field, test: this.#testsFor(field)[0][0], text: this.#types.get(field) === "boolean" ? "true" : "" };
  }

  #addRow() {
    const [field] = this.#types.keys();
    this.#change([...this.#rows, this.#blankRow(field)]);
    this.#list.lastElementChild.firstElementChild.focus();
  }

  #makeRow(index) {
    const change = (parts) => this.#change(this.#rows.with(index, { ...this.#rows[index], ...parts }));
    const field = element("select", { ariaLabel: "Property", onchange: () => change(this.#blankRow(field.value)) });
    const test = element("select", { ariaLabel: "Test", className: "test" });
    const value = element("input", { ariaLabel: "Value", step: "any", autocomplete: "off" });
    const suggestions = element("datalist", { id: `values-${++listCount}` });
    test.onchange = () => change({ test: test.value, text: suits(test.value, value.value) ? value.value : "" });
    value.oninput = () => change({ text: value.value });
    value.onfocus = async () => suggestions.replaceChildren(...suggested(await this.#stored(), field.value));
    value.setAttribute("list", suggestions.id);
    const remove = button("×", null, { className: "remove", ariaLabel: "Remove the condition", title: "Remove" });
    remove.onclick = () => {
      this.#change(this.#rows.toSpliced(index, 1));
      this.#add.focus();
    };
    return element("li", {}, field, test, value, remove, suggestions);
  }
}

const isRange = (test) => test === "min" || test === "max";
const suits = (test, text) => !isRange(test) || Number.isFinite(Number(text));

/** A property's values as options, unless they are too many to choose from. */
function suggested(stored, field) {
  const values = new Set(stored.map(({ properties }) => properties[field]));
  const texts = [...values].filter((value) => ["string", "boolean"].includes(typeof value)).map(String);
  if (texts.length > MAX_SUGGESTIONS) return [];
  return texts.sort().map((text) => new Option("", text.includes(",") ? `"${text}"` : text));
}
