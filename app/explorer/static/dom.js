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

export function setOptions(select, values, chosen) {
  const offered = [...select.options].map((option) => option.value);
  if (String(offered) !== String(values)) select.replaceChildren(...values.map((value) => new Option(value)));
  select.value = chosen;
}

/** Runs `action` once calls have paused. */
export function debounced(action, milliseconds) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}
