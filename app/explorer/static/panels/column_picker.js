// The first rows of a file whose columns are in doubt. Clicking their headings fills in the upload's `columns`.

import { button, byId, element } from "../dom.js";

const AXES = ["x or longitude", "y or latitude", "z"];

/** `table` is the API's {columns, rows}, or nothing to hide the picker. `field` holds the choice. */
export function showColumnPicker(table, field) {
  byId("column-picker").hidden = !table;
  if (!table) return;
  const { columns, rows } = table;
  // A name that the list of names could not hold, or could mistake, makes all of them go by position.
  const distinct = new Set(columns.map((name) => name.toLowerCase())).size === columns.length;
  const byName = distinct && !columns.some((name) => /,|…$|^\s|\s$|^$/.test(name));
  const keys = columns.map((name, position) => (byName ? name : String(position)));
  const chosen = () => field.value.split(",").map((key) => key.trim()).filter((key) => keys.includes(key));

  const headings = columns.map((name, position) => {
    const key = keys[position];
    const heading = button(name, () => {
      field.value = chosen().includes(key) ? chosen().filter((other) => other !== key) : [...chosen(), key];
      mark();
    });
    return element("th", {}, heading, element("small"));
  });
  function mark() {
    headings.forEach(({ children: [heading, role] }, position) => {
      const axis = chosen().indexOf(keys[position]);
      heading.ariaPressed = axis >= 0;
      role.textContent = axis < 0 ? "" : (AXES[axis] ?? `axis ${axis + 1}`);
    });
  }
  field.oninput = mark;
  mark();
  const lines = rows.map((row) => element("tr", {}, ...row.map((cell) => element("td", {}, cell))));
  byId("preview").replaceChildren(element("tr", {}, ...headings), ...lines);
}
