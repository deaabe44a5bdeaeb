// Keeps the answer up with a question that changes on every frame of a drag.

import { ask } from "./api.js";
import { requestBody } from "./queries.js";

// One request at a time, and then the newest question. A request that is slower than this is dropped for it.
const PATIENCE_MS = 400;

export class Asker {
  #onOutcome;
  #waiting = null;
  #running = null;

  /** `onOutcome` gets {dataset, question}, with `answer` or `error` unless there was nothing to ask. */
  constructor(onOutcome) {
    this.#onOutcome = onOutcome;
  }

  ask(dataset, question) {
    this.#waiting = { dataset, question };
    const running = this.#running;
    if (running) setTimeout(() => running.abort(), PATIENCE_MS);
    else this.#work();
  }

  async #work() {
    while (this.#waiting) {
      const asked = this.#waiting;
      this.#waiting = null;
      this.#running = new AbortController();
      const { signal } = this.#running;
      const outcome = await outcomeOf(asked, signal);
      if (!signal.aborted) this.#onOutcome({ ...asked, ...outcome });
    }
    this.#running = null;
  }
}

async function outcomeOf({ dataset, question }, signal) {
  const body = requestBody(question);
  try {
    return body && { answer: await ask(dataset.name, question.query, body, signal) };
  } catch (error) {
    return { error };
  }
}
