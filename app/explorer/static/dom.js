// Elements are built from nodes and text, never from markup, so a dataset's text cannot become HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Shows the text, or hides the element if there is none. */
export function showText(target, text) {
  target.textContent = text ?? "";
  target.hidden = !text;
}

/** Each choice is a value, or [value, text]. A null value is the empty one. */
export function setOptions(select, choices, chosen) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? [choice[0] ?? "", choice[1]] : [choice, choice]));
  const offered = [...select.options].map((option) => [option.value, option.textContent]);
  if (JSON.stringify(offered) !== JSON.stringify(pairs)) {
    select.replaceChildren(...pairs.map(([value, text]) => new Option(text, value)));
  }
  select.value = chosen ?? "";
}

/** Leaves a field alone if it already has that value, such as "1.0" while it is being typed. */
export function setValue(field, value) {
  if ((field.type === "number" ? field.valueAsNumber : field.value) !== value) field.value = value ?? "";
  field.setCustomValidity("");
}

/** Gives a list that many rows. Those that it has stay, so that typing never loses the focus. */
export function setRowCount(list, count, makeRow) {
  while (list.children.length > count) list.lastElementChild.remove();
  while (list.children.length < count) list.append(makeRow(list.children.length));
}

export const button = (text, onclick, properties = {}) =>
  element("button", { type: "button", onclick, ...properties }, text);

/** Runs `action` once calls have paused. */
export function debounced(action, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}

/** A labelled checkbox whose value is its text. */
export const checkbox = (value, checked = false) =>
  element("label", { className: "check" }, element("input", { type: "checkbox", value, checked }), value);

export const checkedValues = (container) => [...container.querySelectorAll(":checked")].map(({ value }) => value);
