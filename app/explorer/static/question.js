// A question is everything that the user has chosen: `query`, `metric` and the fields of BLANK.
// It is never changed in place, so an earlier one can be restored.

import { QUERIES, ruleOf, takes } from "./queries.js";

// Fields have the API's names and values, except where a comment says otherwise.
export const BLANK = {
  method: "auto",
  k: 5,
  members: [], // Each {point, weight}, perhaps with a name and a stored point's id. In reverse-nn, the query point.
  radius: null, // Of a circle round each member.
  group_from: null, // The dataset's name.
  group_weight: null,
  group_where: [],
  travel: null,
  aggregate: "sum",
  order: "nearest",
  quorum: null,
  where: [], // Each {field, test, text}, as typed. So are the other filters.
  within: null,
  polygon: null,
  extent: null,
  min_distance: null,
  max_distance: null,
  rivals: null,
  rivals_where: [],
  customers: null,
  customers_where: [],
  weight: null,
  to: null,
  to_where: [],
  same: [],
  different: [],
  page: null, // {skipped, distance, ids}: how many results came before, and the last distance with its ids.
  own: {}, // The fields that the user has set, as opposed to the example's.
};

// The fields that name another dataset, and the fields that depend on that choice.
export const DEPENDENTS = {
  group_from: ["group_weight", "group_where"],
  rivals: ["rivals_where"],
  customers: ["customers_where"],
  to: ["to_where"],
};

const GROUP = ["members", "group_from", ...DEPENDENTS.group_from];
const SHARED_BY_QUERIES = [...GROUP, "metric", "where", "within", "polygon", "rivals", ...DEPENDENTS.rivals];
const SHARED_BY_GROUP_QUERIES = [...SHARED_BY_QUERIES, "k", "travel", "radius"];

export const pick = (object, names) =>
  Object.fromEntries(names.filter((name) => name in object).map((name) => [name, object[name]]));

/** The names of the fields that count in this question. The others are ignored. */
export function fieldsOf(question) {
  const unused = Object.keys(DEPENDENTS).flatMap((name) => (question[name] ? [] : DEPENDENTS[name]));
  if (takes(question) === "group") {
    if (question.group_from) unused.push("members", "radius");
    if (ruleOf(question).order !== "nearest") unused.push("travel");
  }
  return QUERIES[question.query].fields.filter((name) => !unused.includes(name));
}

/** The question with its unused fields blank. */
export const effective = (question) => ({
  ...BLANK,
  ...pick(question, ["query", ...fieldsOf(question)]),
});

/** The field that holds the box on the map. */
export const boxField = (question) => (takes(question) === "extent" ? "extent" : "within");

/** The question after a change by the user. Any change but one of `k` goes back to the first page of results. */
export function edited(question, changes) {
  const implied = {};
  for (const name of Object.keys(pick(changes, Object.keys(DEPENDENTS)))) {
    Object.assign(implied, pick(BLANK, DEPENDENTS[name]));
  }
  if (!("k" in changes)) implied.page = null;
  if ("customers" in changes) implied.weight = null;
  if ("travel" in changes) implied.min_distance = implied.max_distance = null; // Their unit changes.
  if (changes.within) implied.polygon = null;
  if (changes.polygon) implied.within = null;
  // The example of best-sites has a distance only for want of rivals.
  if (changes.rivals && !("max_distance" in question.own)) implied.max_distance = null;
  const own = ownFields(question, { ...implied, ...changes });
  return { ...question, ...implied, ...changes, own };
}

/** The question's `own` after these changes. The query point of reverse-nn does not replace the user's group. */
export function ownFields(question, { members, ...others }) {
  return { ...question.own, ...others, ...(members && takes(question) === "group" && { members }) };
}

/** The change that adds a member to the group, or makes it the query point. */
export function withMember(question, place) {
  const member = { ...place, weight: 1 };
  return { members: takes(question) === "group" ? [...question.members, member] : [member] };
}

/** The example of another query, with the user's own group, filters and rivals. */
export function carriedToQuery(question, example) {
  const bothTakeGroups = takes(question) === "group" && takes(example) === "group";
  if (!bothTakeGroups) return carried(pick(question.own, SHARED_BY_QUERIES), example);
  // The places may be from another dataset's example. The weights show what this query does.
  const members = question.members.map((member, at) => ({ ...member, weight: example.members[at]?.weight ?? 1 }));
  return carried(pick(question.own, SHARED_BY_GROUP_QUERIES), { ...example, members });
}

/** Another dataset's example, with the user's own group, or else the last example's if a member is in its bounds. */
export function carriedToDataset(question, example, { bounds }) {
  const inside = ({ point }) => point.every((value, axis) => bounds?.min[axis] <= value && value <= bounds.max[axis]);
  const stays = takes(question) === "group" && takes(example) === "group" && question.members.some(inside);
  return carried(pick(question.own, GROUP), stays ? { ...example, members: question.members } : example);
}

function carried(own, example) {
  const { members, ...others } = own;
  const question = { ...example, ...others, own };
  if (own.rivals) question.max_distance = null;
  if (!members || takes(example) !== "group") return question;
  const allowed = (weight) => (example.query === "group-knn" || weight > 0 ? weight : 1);
  return { ...question, members: members.map((member) => ({ ...member, weight: allowed(member.weight) })) };
}

/** The metric of the answer's distances. */
export const answerMetric = (question) => (effective(question).travel ? "travel" : question.metric);

export function scoreName(question) {
  if (takes(question) !== "group") return "distance";
  const { members, group_weight, travel } = effective(question);
  const { aggregate, quorum } = ruleOf(question);
  const combined = members.length === 1 ? "" : { sum: "total ", max: "longest ", min: "shortest " }[aggregate];
  const name = combined + (travel ? "time" : "distance");
  const weighted = group_weight || members.some(({ weight }) => weight !== 1);
  return `${weighted ? "weighted " : ""}${name}${quorum ? ` of the nearest ${quorum}` : ""}`;
}
