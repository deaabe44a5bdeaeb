// What the marks on the map mean.

import { byId, element } from "../dom.js";
import { amount, distances } from "../format.js";
import { takes } from "../queries.js";
import { scoreName } from "../question.js";

const RESULT_NAMES = { "reverse-nn": "picks Q", "closest-pair": "pair", join: "pair", "best-sites": "best site" };

/** `shadeRange` is the best and the worst value that is shaded, or null without shading. */
export function showLegend({ points, question, layers }, shadeRange) {
  const kind = takes(question);
  const entries = [["point", "point"], ...layers.map(({ role, colour }) => [colour, role])];
  if (question.members.length > 0) entries.push(["member", kind === "point" ? "newcomer Q" : "member"]);
  if (question.members.some(({ weight }) => weight < 0)) entries.push(["repeller", "negative weight"]);
  if (question.within || question.polygon || question.extent) entries.push(["box", "area"]);
  entries.push(kind === "extent" ? ["cutoff", "best cell"] : ["result", RESULT_NAMES[question.query] ?? "result"]);
  const competitor = question.rivals ? "rival" : "neighbour";
  if (kind === "point") entries.push(["ball", `its ball, out to its k-th nearest ${competitor}`]);
  if (question.query === "best-sites" && question.rivals) entries.push(["loss", "loses customers to it"]);
  if (kind === "group" && shadeRange && points.dataset.dimensions <= 2) entries.push(["cutoff", "score to beat"]);
  const items = entries.map(([name, text]) => element("li", {}, swatch(name), text));
  byId("legend").replaceChildren(...items, ...(shadeRange ? [ramp(question, shadeRange)] : []));
}

function ramp(question, range) {
  const isWeight = takes(question) === "extent";
  const format = isWeight ? amount : distances(range, question.metric, 4);
  const [best, worst] = range.map((value) => element("span", { className: isWeight ? "" : "extreme" }, format(value)));
  const name = isWeight ? `${question.weight ?? "points"} won` : scoreName(question);
  return element("li", {}, element("span", { className: "quiet" }, name), best, swatch("ramp"), worst);
}

const swatch = (kind) => element("span", { className: `swatch ${kind}` });
