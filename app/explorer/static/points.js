// Which of a dataset's points the page holds: all of them if they are few enough, otherwise a sample of the view.

import { samplePoints } from "./api.js";
import { integer } from "./format.js";

const INITIAL_SAMPLE = 30_000; // Loads quickly, and is enough for an example and the overview.
const MAX_POINTS = 200_000;
const VIEW_SAMPLE = 60_000;

export class Points {
  #name;
  #overall;
  #everything = null;
  #inView = null;
  #request = null;

  static async load(dataset) {
    return new Points(dataset.name, await samplePoints(dataset.name, INITIAL_SAMPLE));
  }

  constructor(name, initialSample) {
    this.#name = name;
    this.#overall = initialSample;
    this.sample = initialSample.points.map(({ point }) => point);
  }

  /** The stored points to draw. The view's sample is added to the overall one, so panning never shows a blank map. */
  get shown() {
    if (!this.#inView) return this.#overall.points;
    const inView = new Set(this.#inView.points.map(({ id }) => id));
    return [...this.#inView.points, ...this.#overall.points.filter(({ id }) => !inView.has(id))];
  }

  get note() {
    const { points, total } = this.#inView ?? this.#overall;
    if (points.length === total) return "";
    return `Showing a sample of the ${integer(total)} points${this.#inView ? " in view" : ""}.`;
  }

  /** Fetches what the view lacks, and says whether `shown` changed. */
  async follow(box) {
    const incomplete = () => this.#overall.points.length < this.#overall.total;
    if (!incomplete()) return false;
    if (this.#overall.total <= MAX_POINTS) {
      this.#everything ??= samplePoints(this.#name, MAX_POINTS).finally(() => (this.#everything = null));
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
