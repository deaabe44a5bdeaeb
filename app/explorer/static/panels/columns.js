// The columns of the results table. Each is {heading, className, read(stored, result, points)}, where `stored` is
// one of the result's points, and `points` is that point's dataset. On a pair's second line, `result` is null.

import { amount, coordinates, distances, integer, memberLetter, shortened } from "../format.js";
import { takes } from "../queries.js";
import { answerMetric, scoreName } from "../question.js";

const MAX_IDS = 20;

export function columnsFor(scene, question) {
  if (takes(question) === "extent") return cellColumns(scene, question);
  const sources = [...new Set(scene.sources)];
  const id = { heading: "id", className: "id", read: (stored) => stored.id };
  const named = sources.some(({ nameProperty }) => nameProperty !== null);
  const headings = new Set(sources.map(({ nameProperty }) => nameProperty ?? "id"));
  const name = {
    heading: headings.size === 1 ? [...headings][0] : "name",
    className: "name",
    read: (stored, _, points) => points.nameOf(stored),
  };
  const properties = sources.flatMap(({ dataset, nameProperty }) =>
    dataset.properties.filter((one) => one.name !== nameProperty),
  );
  return [
    named ? name : id,
    ...(question.query === "best-sites" ? siteColumns(scene, question) : distanceColumns(scene, question)),
    ...(named ? [id] : []),
    ...[...new Map(properties.map(({ name, type }) => [name, type]))].map(propertyColumn),
    { heading: "point", className: "quiet", read: ({ point }) => coordinates(point) },
  ];
}

function propertyColumn([name, type]) {
  return {
    heading: name,
    className: ["integer", "number"].includes(type) ? "number" : "",
    read: ({ properties }) => (Object.hasOwn(properties, name) ? properties[name] : null),
  };
}

const ofResult = (heading, className, read) => ({ heading, className, read: (_, result) => result && read(result) });

function distanceColumns({ results }, question) {
  const values = results.flatMap(({ distance, radius = 0 }) => [distance, radius]);
  const format = distances(values, answerMetric(question), 5);
  const columns = [ofResult(scoreName(question), "number score", ({ distance }) => format(distance))];
  if (takes(question) === "point") {
    const read = ({ radius }) => (radius === undefined ? "unbounded" : format(radius));
    columns.push(ofResult("ball radius", "number", read));
  }
  if (!results[0].member_distances) return columns;
  const formatTrip = distances(results.flatMap((result) => result.member_distances), answerMetric(question), 4);
  const trips = question.members.map(({ name }, index) => {
    const read = ({ member_distances: all }) => (all[index] === null ? "no route" : formatTrip(all[index]));
    return ofResult(`from ${shortened(name ?? memberLetter(index), 16)}`, "number trip", read);
  });
  return [...columns, ...trips];
}

function siteColumns({ related }, { weight, rivals }) {
  const losses = ({ taken_from: shares }) => {
    const names = namesIn(related.rivals, shares.map(({ id }) => id));
    return shares.map((share, index) => `${names[index]} (${amount(share.weight)})`).join(", ");
  };
  return [
    ...wonColumns(weight, "customers", ({ count }) => count),
    ...(rivals ? [ofResult("taken from", "losses", losses)] : []),
  ];
}

function cellColumns({ points }, { weight }) {
  const which = ({ ids }) => namesIn(points, ids.slice(0, MAX_IDS)).join(", ") + (ids.length > MAX_IDS ? ", …" : "");
  const place = ({ point }) => coordinates(point.map((value) => Number(value.toPrecision(9))));
  return [
    ...wonColumns(weight, "points", ({ ids }) => ids.length),
    ofResult("which", "won", which),
    ofResult("a place in the cell", "quiet", place),
  ];
}

function wonColumns(weight, noun, countOf) {
  const count = ofResult(`${noun} won`, weight ? "number" : "number score", (result) => integer(countOf(result)));
  return weight ? [ofResult(`${weight} won`, "number score", (result) => amount(result.weight)), count] : [count];
}

/** A point that the page has not loaded goes by its id. */
function namesIn(points, ids) {
  return ids.map((id) => {
    const stored = points?.nameProperty && points.withId(id);
    return stored ? points.nameOf(stored) : id;
  });
}
