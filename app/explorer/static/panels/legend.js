// What the marks on the map mean.

import { byId, element } from "../dom.js";
import { distances } from "../format.js";
import { scoreName, takes } from "../queries.js";

/** `shadeRange` is the best and the worst score in view, or null without shading. */
export function showLegend(dataset, question, shadeRange) {
  const entries = [[swatch("point"), "point"]];
  if (takes(question) === "box") {
    entries.push([swatch("box"), "box"], [swatch("result"), "closest pair"]);
  } else if (takes(question) === "point") {
    entries.push([swatch("member"), "newcomer Q"], [swatch("result"), "picks Q"]);
    entries.push([swatch("ball"), "its ball, out to its k-th nearest neighbour"]);
  } else {
    entries.push([swatch("member"), "member"]);
    if (question.members.some(({ weight }) => weight < 0)) entries.push([swatch("repeller"), "negative weight"]);
    entries.push([swatch("result"), "result"]);
  }
  if (shadeRange) {
    const format = distances(shadeRange, question.metric, 4);
    const [best, worst] = shadeRange.map((score) => element("span", { className: "extreme" }, format(score)));
    if (dataset.dimensions <= 2) entries.push([swatch("cutoff"), "score to beat"]);
    entries.push([element("span", { className: "quiet" }, scoreName(question)), best, swatch("ramp"), worst]);
  }
  byId("legend").replaceChildren(...entries.map((parts) => element("li", {}, ...parts)));
}

const swatch = (kind) => element("span", { className: `swatch ${kind}` });
