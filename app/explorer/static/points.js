// Which of a dataset's points the page holds: all of them if they are few enough, otherwise a sample of the view.

import { samplePoints } from "./api.js";
import { whole } from "./format.js";

const FIRST_LOOK = 30_000; // Arrives at once, and is enough for an example and the overview.
const MOST = 200_000;
const VIEW_SAMPLE = 60_000;

export class Points {
  #name;
  #overall;
  #everything = null;
  #inView = null;
  #request = null;

  static async load(dataset) {
    return new Points(dataset.name, await samplePoints(dataset.name, FIRST_LOOK));
  }

  constructor(name, firstLook) {
    this.#name = name;
    this.#overall = firstLook;
    this.sample = firstLook.points.map(({ point }) => point);
  }

  /** The stored points to draw. A sample of the view sits on the overall one, so panning never finds a void. */
  get shown() {
    if (!this.#inView) return this.#overall.points;
    const inView = new Set(this.#inView.points.map(({ id }) => id));
    return [...this.#inView.points, ...this.#overall.points.filter(({ id }) => !inView.has(id))];
  }

  get note() {
    const { points, total } = this.#inView ?? this.#overall;
    if (points.length === total) return "";
    return `Showing a sample of the ${whole(total)} points${this.#inView ? " in view" : ""}.`;
  }

  /** Fetches what the view lacks, and says whether `shown` changed. */
  async follow(box) {
    const incomplete = () => this.#overall.points.length < this.#overall.total;
    if (!incomplete()) return false;
    if (this.#overall.total <= MOST) {
      this.#everything ??= samplePoints(this.#name, MOST).finally(() => (this.#everything = null));
      this.#overall = await this.#everything;
      if (!incomplete()) return true;
    }
    this.#request?.abort();
    const { signal } = (this.#request = new AbortController());
    try {
      this.#inView = await samplePoints(this.#name, VIEW_SAMPLE, box, signal);
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      throw error;
    }
  }
}
