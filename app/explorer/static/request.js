// How a question becomes the body of a request.

import { ruleOf, takes } from "./queries.js";
import { BLANK, effective, fieldsOf, pick } from "./question.js";

const MAX_MEMBER_COLUMNS = 8; // A larger group's distances would crowd the table.
const AS_THEY_ARE = [
  ...["travel", "to", "customers", "rivals", "weight", "same", "different"],
  ...["extent", "within", "polygon", "min_distance", "max_distance"],
];
const FILTERS = ["where", "to_where", "customers_where", "rivals_where"];

/** The body, or null while there is nothing to ask. */
export function requestBody(asked) {
  const question = effective(asked);
  const fields = fieldsOf(asked);
  if (fields.includes("members") && question.members.length === 0) return null;
  if (takes(question) === "extent" && !question.extent) return null;
  const body = {
    ...(takes(question) === "group" && groupFields(question)),
    ...(takes(question) === "point" && queryPoint(question)),
    ...pick(question, AS_THEY_ARE),
    ...Object.fromEntries(FILTERS.map((name) => [name, conditions(question[name])])),
    k: fields.includes("k") ? question.k : null,
    metric: question.metric,
    method: question.method === BLANK.method ? null : question.method,
  };
  if (question.page) {
    body[ruleOf(question).order === "nearest" ? "min_distance" : "max_distance"] = question.page.distance;
    body.where.push({ field: "id", none_of: question.page.ids });
  }
  return withoutBlanks(body);
}

/** The `page` that follows these results. */
export function nextPage({ page }, results) {
  const { distance } = results.at(-1);
  const tied = results.filter((result) => result.distance === distance).map(({ id }) => id);
  const ids = page?.distance === distance ? [...page.ids, ...tied] : tied;
  return { skipped: (page?.skipped ?? 0) + results.length, distance, ids };
}

/** The API's conditions for the rows of a filter. A row with no value yet is left out. */
export function conditions(rows) {
  const complete = rows.filter(({ test, text }) => (test === "contains" ? text : valuesIn(text).length > 0));
  return complete.map(({ field, test, text }) => {
    if (test === "min" || test === "max") return { field, [test]: Number(text) };
    return { field, [test]: test === "contains" ? text : valuesIn(text) };
  });
}

/** Values are separated by commas. One that has a comma of its own goes in double quotes. */
function valuesIn(text) {
  return [...text.matchAll(/"([^"]*)"|[^,\s][^,]*/g)].map(([whole, quoted]) => quoted ?? whole.trim());
}

function groupFields(question) {
  const { query, members, radius, group_from, group_weight, group_where } = question;
  const rule = query === "group-knn" && ruleOf(question);
  if (group_from) {
    const source = { dataset: group_from, weight: group_weight, where: conditions(group_where) };
    return { group_from: withoutBlanks(source), ...rule };
  }
  const weights = members.map(({ weight }) => weight);
  return {
    group: members.map(({ point }) => point),
    ...(weights.some((weight) => weight !== 1) && { weights }),
    ...rule,
    ...(radius !== null && { circles: members.map(({ point }) => ({ center: point, radius })) }),
    ...(members.length > 1 && members.length <= MAX_MEMBER_COLUMNS && { member_distances: true }),
  };
}

/** A stored point goes by its id, so that it is not reported itself. With rivals, an id would be a rival's. */
function queryPoint({ members: [{ point, id }], rivals }) {
  return id === undefined || rivals ? { point } : { id };
}

function withoutBlanks(object) {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== null && value.length !== 0));
}
