// Sends queries while a drag changes them on every frame: one request at a time, and then only the newest.

import { runQuery } from "./api.js";
import { relatedPoints } from "./catalog.js";
import { requestBody } from "./request.js";

// How long a running request may delay a newer one before it is aborted.
const ABORT_AFTER_MS = 400;

export class QueryRunner {
  #onOutcome;
  #pending = null;
  #running = null;

  /** `onOutcome` gets {dataset, question}, with `error` or {answer, related} unless there was nothing to send. */
  constructor(onOutcome) {
    this.#onOutcome = onOutcome;
  }

  submit(dataset, question) {
    this.#pending = { dataset, question };
    const running = this.#running;
    if (running) setTimeout(() => running.abort(), ABORT_AFTER_MS);
    else this.#sendPending();
  }

  async #sendPending() {
    while (this.#pending) {
      const request = this.#pending;
      this.#pending = null;
      this.#running = new AbortController();
      const { signal } = this.#running;
      const outcome = await outcomeOf(request, signal);
      if (!signal.aborted) this.#onOutcome({ ...request, ...outcome });
    }
    this.#running = null;
  }
}

async function outcomeOf({ dataset, question }, signal) {
  const body = requestBody(question);
  try {
    if (!body) return {};
    const asking = runQuery(dataset.name, question.query, body, signal);
    const [answer, related] = await Promise.all([asking, relatedPoints(question)]);
    return { answer, related };
  } catch (error) {
    return { error };
  }
}
