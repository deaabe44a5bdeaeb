// Which of a dataset's points the page holds: all of them if they are few enough, otherwise a sample of the view.

import { samplePoints } from "./api.js";
import { integer, oneLine } from "./format.js";
import { nameProperty } from "./names.js";

const INITIAL_SAMPLE = 30_000; // Loads quickly, and is enough for an example and the overview.
const MAX_POINTS = 200_000;
const VIEW_SAMPLE = 60_000;

export class Points {
  #overall;
  #everything = null;
  #inView = null;
  #request = null;
  #byId = null;

  static async load(dataset) {
    return new Points(dataset, await samplePoints(dataset.name, INITIAL_SAMPLE));
  }

  constructor(dataset, initialSample) {
    this.dataset = dataset;
    this.nameProperty = nameProperty(dataset, initialSample.points);
    this.#overall = initialSample;
    this.sample = initialSample.points.map(({ point }) => point);
  }

  /** What to call one of the dataset's points. */
  nameOf({ id, properties }) {
    const name = this.nameProperty !== null && Object.hasOwn(properties, this.nameProperty);
    return oneLine((name && String(properties[this.nameProperty])) || (/^\d+$/.test(id) ? `Point ${id}` : id));
  }

  /** The stored point with that id, if the page holds it. */
  withId(id) {
    this.#byId ??= new Map(this.#overall.points.map((stored) => [stored.id, stored]));
    return this.#byId.get(id);
  }

  get complete() {
    return this.#overall.points.length === this.#overall.total;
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
    if (this.complete) return false;
    if (this.#overall.total <= MAX_POINTS) {
      this.#everything ??= samplePoints(this.dataset.name, MAX_POINTS).finally(() => (this.#everything = null));
      this.#overall = await this.#everything;
      this.#byId = null;
      if (this.complete) return true;
    }
    this.#request?.abort();
    const { signal } = (this.#request = new AbortController());
    try {
      this.#inView = await samplePoints(this.dataset.name, VIEW_SAMPLE, box, signal);
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      throw error;
    }
  }
}
