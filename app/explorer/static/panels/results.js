// The answer as a table, below its method, time and work.

import { byId, element, showText } from "../dom.js";
import { coordinates, counted, distances, duration, integer } from "../format.js";
import { pointsOf, scoreName, takes } from "../queries.js";

const MAX_ROWS = 100; // More would slow a drag down.

/** `map` is told which result the pointer or the keyboard is on, and zooms to one that is clicked. */
export function showOutcome({ dataset, question, answer, error }, map) {
  const results = answer?.results ?? [];
  byId("found").textContent = error ? "No answer" : answer ? summary(question, answer) : "Click the map to ask";
  showText(byId("query-problem"), error?.message);

  const facts = answer ? { method: answer.method, time: duration(answer.took_ms), work: integer(answer.work) } : {};
  const terms = Object.entries(facts).flatMap(([name, fact]) => [element("dt", {}, name), element("dd", {}, fact)]);
  byId("facts").replaceChildren(...terms);

  const columns = columnsFor(dataset, question, results);
  const headings = columns.map(({ heading, className }) => element("th", { className }, heading));
  const head = element("thead", {}, element("tr", {}, element("th", {}, "#"), ...headings));
  const bodies = results.slice(0, MAX_ROWS).map((result, index) => resultRows(result, index, columns, map));
  byId("results").replaceChildren(...(results.length > 0 ? [head, ...bodies] : []));
  if (results.length > MAX_ROWS) {
    const note = `The table lists the first ${MAX_ROWS} of the ${integer(results.length)} on the map.`;
    byId("results").prepend(element("caption", { className: "quiet" }, note));
  }
}

function summary(question, { results, total }) {
  const kind = takes(question);
  if (kind === "point") return total === 0 ? "No point picks Q" : `${counted(total, "point")} would pick Q`;
  if (results.length === 0) return kind === "box" ? "No pair: fewer than two points here" : "The dataset is empty";
  return counted(results.length, kind === "box" ? "pair" : "result");
}

/** Each column reads a stored point, and its result, which is null on a pair's second line. */
function columnsFor(dataset, question, results) {
  const format = distances(results.flatMap(({ distance, radius = 0 }) => [distance, radius]), question.metric, 7);
  const measured = (value) => (value === undefined ? "unbounded" : format(value));
  const score = (_, result) => result && measured(result.distance);
  const radius = { heading: "ball radius", className: "number", read: (_, result) => measured(result.radius) };
  return [
    { heading: "id", className: "", read: ({ id }) => id },
    { heading: scoreName(question), className: "number score", read: score },
    ...(takes(question) === "point" ? [radius] : []),
    ...dataset.properties.map(({ name, type }) => ({
      heading: name,
      className: ["integer", "number"].includes(type) ? "number" : "",
      read: ({ properties }) => (Object.hasOwn(properties, name) ? properties[name] : null),
    })),
    { heading: "point", className: "quiet", read: ({ point }) => coordinates(point) },
  ];
}

function resultRows(result, index, columns, map) {
  const rank = element("button", { className: "badge", ariaLabel: `Zoom to result ${index + 1}` }, index + 1);
  const rows = pointsOf(result).map((stored, line) => {
    const cells = columns.map(({ className, read }) => {
      const text = String(read(stored, line === 0 ? result : null) ?? "");
      return element("td", { className, title: text.length > 40 ? text : "" }, text);
    });
    return element("tr", {}, element("td", {}, line === 0 ? rank : ""), ...cells);
  });
  const body = element("tbody", { onclick: () => map.fitResult(index) }, ...rows);
  body.onpointerenter = rank.onfocus = () => map.focusOn(index);
  body.onpointerleave = rank.onblur = () => map.focusOn(null);
  return body;
}
