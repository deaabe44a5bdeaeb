// Undo and redo. One step is all that one gesture changed: a drag, a choice, or a spell of typing in one field.

import { byId } from "./dom.js";

const MAX_STEPS = 200;

export class UndoHistory {
  #past = [];
  #future = [];
  #inGesture = false;

  /** `current()` gives the page's state, and `restore(state)` brings one back. */
  constructor(current, restore) {
    const move = (from, to) => {
      if (from.length === 0) return;
      to.push(current());
      restore(from.pop());
      this.#inGesture = false;
      byId("undo").disabled = this.#past.length === 0;
    };
    byId("undo").onclick = () => move(this.#past, this.#future);
    for (const type of ["pointerdown", "click", "focusin", "change", "drop"]) {
      document.addEventListener(type, () => (this.#inGesture = false), { capture: true });
    }
    const onKey = (event) => {
      if (event.key === "Enter") this.#inGesture = false;
      const typing = event.target.matches("dialog *, textarea, input:not([type=radio], [type=checkbox])");
      if (typing || !(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "z") return;
      event.preventDefault();
      if (event.shiftKey) move(this.#future, this.#past);
      else move(this.#past, this.#future);
    };
    document.addEventListener("keydown", onKey, { capture: true });
  }

  /** Call it with the state that a change is about to replace. */
  record(state) {
    if (this.#inGesture) return;
    this.#inGesture = true;
    this.#past = [...this.#past.slice(1 - MAX_STEPS), state];
    this.#future = [];
    byId("undo").disabled = false;
  }
}
