// The answer as a table, below its method, time and work.

import { button, byId, element, showText } from "../dom.js";
import { amount, counted, duration, integer } from "../format.js";
import { pointsOf, takes } from "../queries.js";
import { nextPage } from "../request.js";
import { columnsFor } from "./columns.js";

const MAX_ROWS = 100; // More would slow a drag down.

export function clearOutcome() {
  byId("results").replaceChildren();
  byId("download").disabled = byId("next-page").hidden = byId("first-page").hidden = true;
}

/** `map` is told which result the pointer or the keyboard is on, and zooms to one that is clicked. */
export function showOutcome({ dataset, question, answer, error }, map, edit) {
  const results = answer?.results ?? [];
  const prompt = takes(question) === "extent" ? "Draw a box to ask" : "Click the map to ask";
  byId("found").textContent = error ? "No answer" : answer ? summary(dataset, question, answer) : prompt;
  showText(byId("query-problem"), error?.message);
  byId("download").disabled = results.length === 0;

  const facts = answer ? { method: answer.method, time: duration(answer.took_ms), work: integer(answer.work) } : {};
  const terms = Object.entries(facts).flatMap(([name, fact]) => [element("dt", {}, name), element("dd", {}, fact)]);
  byId("facts").replaceChildren(...terms);

  // A page leaves out the ids before it, which it cannot do if a property is called `id`.
  const pageable = takes(question) === "group" && !dataset.properties.some(({ name }) => name === "id");
  byId("next-page").hidden = !pageable || results.length < question.k || results.length === dataset.count;
  byId("next-page").textContent = `Next ${integer(results.length)}`;
  byId("next-page").onclick = () => edit({ page: nextPage(question, results) });
  byId("first-page").hidden = !question.page;
  byId("first-page").onclick = () => edit({ page: null });

  byId("results").replaceChildren(...(results.length > 0 ? tableParts(question, answer, map) : []));
}

function summary(dataset, question, { results, total, total_weight: weight }) {
  const { query, page } = question;
  if (dataset.count === 0) return "The dataset is empty";
  if (query === "reverse-nn") {
    const worth = weight === undefined ? "" : `, with ${amount(weight)} ${question.weight}`;
    return total === 0 ? "No point picks Q" : `${counted(total, "point")} would pick Q${worth}`;
  }
  const noun = { "closest-pair": "pair", join: "pair", "best-sites": "site", "reverse-voronoi": "cell" }[query];
  if (results.length === 0) return page ? "No more results" : `No ${noun ?? "point"} qualifies`;
  if (page) return `Results ${integer(page.skipped + 1)} to ${integer(page.skipped + results.length)}`;
  return counted(total ?? results.length, noun ?? "result");
}

function tableParts(question, { results, total = results.length }, map) {
  const columns = columnsFor(map.scene, question);
  const headings = columns.map(({ heading, className }) => element("th", { className }, heading));
  const head = element("thead", {}, element("tr", {}, element("th", {}, "#"), ...headings));
  const bodies = results.slice(0, MAX_ROWS).map((result, index) => resultRows(result, index, columns, map));
  if (total <= bodies.length) return [head, ...bodies];
  const onMap = results.length < total ? `, and the map ${integer(results.length)}` : "";
  const note = `The table shows the first ${bodies.length} of ${integer(total)}${onMap}. Download has the rest.`;
  return [element("caption", { className: "quiet" }, note), head, ...bodies];
}

function resultRows(result, index, columns, map) {
  const { firstRank, sources } = map.scene;
  const rank = button(firstRank + index, null, { className: "badge" });
  rank.ariaLabel = `Zoom to result ${rank.textContent}`;
  const rows = (result.polygon ? [null] : pointsOf(result)).map((stored, line) => {
    const cells = columns.map(({ className, read }) => {
      const text = String(read(stored, line === 0 ? result : null, sources[line]) ?? "");
      return element("td", { className, title: text.length > 40 ? text : "" }, text);
    });
    return element("tr", {}, element("td", {}, line === 0 ? rank : ""), ...cells);
  });
  const body = element("tbody", { onclick: () => map.fitResult(index) }, ...rows);
  body.onpointerenter = rank.onfocus = () => map.focusOn(index);
  body.onpointerleave = rank.onblur = () => map.focusOn(null);
  return body;
}
