// What the map shows: a dataset's points, a question with its unused fields blank, and the latest answer.

import { amount, counted, shortened } from "../format.js";
import { ball, between, pixelsApart, steps, subsample } from "../geometry.js";
import { ringsOf } from "../polygons.js";
import { isGeographic, pointsOf, takes } from "../queries.js";
import { boxField, effective } from "../question.js";
import { conditions } from "../request.js";

const MAX_DRAWN_MEMBERS = 200;
const MAX_FRAMED = 100; // The points of another dataset are framed with the answer if they are this few.
const MAX_LABEL_LENGTH = 40;
const NO_RESULTS = [];

// How the other datasets that a question names are drawn, by the field that names them.
const ROLES = {
  group_from: { role: "member", colour: "member" },
  customers: { role: "customer", colour: "member" },
  to: { role: "partner", colour: "repeller" },
  rivals: { role: "rival", colour: "repeller" },
};

export class Scene {
  constructor(points, question, outcome) {
    this.points = points;
    this.question = effective(question);
    this.results = outcome?.answer?.results ?? NO_RESULTS;
    this.firstRank = (outcome?.question.page?.skipped ?? 0) + 1;
    this.related = outcome?.related ?? {};
    this.group = takes(question) === "group" ? groupOf(this.question, this.related.group_from) : [];
  }

  /** The other datasets to draw, each {points, role, colour}. */
  get layers() {
    const named = Object.entries(ROLES).map(([field, style]) => ({ points: this.related[field], ...style }));
    return named.filter(({ points }) => points && points.dataset.name !== this.points.dataset.name);
  }

  /** The Points that each stored point of a result comes from. */
  get sources() {
    return [this.points, this.related.to ?? this.points];
  }

  /** The stored point of a result that is drawn within `reach` pixels of this one, as {stored, points}. */
  resultAt(pixel, reach, camera) {
    const { sources } = this;
    const endsOf = (result) => pointsOf(result).map((stored, side) => ({ stored, points: sources[side] }));
    let nearest;
    for (const candidate of this.results.flatMap(endsOf)) {
      const gap = pixelsApart(camera.toScreen(candidate.stored.point), pixel);
      if (gap < reach) [nearest, reach] = [candidate, gap];
    }
    return nearest;
  }

  describe(result) {
    if (result.polygon) return `wins ${this.question.weight ? amount(result.weight) : counted(result.weight, "point")}`;
    const names = pointsOf(result).map((stored, side) => this.sources[side].nameOf(stored));
    return names.map((name) => shortened(name, MAX_LABEL_LENGTH / names.length)).join(" – ");
  }

  /** Points that frame the question and its answer. */
  get extent() {
    const { members, polygon } = this.question;
    const box = this.question[boxField(this.question)];
    const { dataset } = this.points;
    const small = [this.points, ...this.layers.map(({ points }) => points)].filter(
      (points) => points.dataset.count <= MAX_FRAMED,
    );
    return [
      ...members.map(({ point }) => point),
      ...(box ? diagonalOf(box, isGeographic(dataset)) : []),
      ...(polygon ? subsample(ringsOf(polygon).flat(), 1000) : []),
      ...subsample(this.related.group_from?.sample ?? [], 1000),
      ...(box || polygon ? [] : small.flatMap((points) => points.sample)),
      ...(this.question.extent ? [] : this.results.flatMap((result) => this.extentOf(result))),
    ];
  }

  extentOf(result) {
    if (result.polygon) return ringsOf(result.polygon).flat();
    if (result.radius) return ball(this.question.metric, result.point, result.radius);
    return pointsOf(result).map(({ point }) => point);
  }
}

/** The members, if the page knows them all and they are few enough to draw lines and shading for. */
function groupOf({ members, group_from, group_weight, group_where }, source) {
  if (!group_from) return members;
  const known = source?.dataset.name === group_from && source.complete && conditions(group_where).length === 0;
  if (!known || source.dataset.count > MAX_DRAWN_MEMBERS) return [];
  const weighted = source.shown.map(({ point, properties }) => ({
    point,
    weight: group_weight ? Number(properties[group_weight]) : 1,
  }));
  return weighted.filter(({ weight }) => weight);
}

function diagonalOf({ min, max }, geographic) {
  const far = geographic && max[0] < min[0] ? max.with(0, max[0] + 360) : max;
  return steps(20).map((share) => between(min, far, share));
}
