// GeoJSON Polygon and MultiPolygon geometries.

import { parseJson } from "./format.js";

const MAX_HANDLES = 60;

const partsOf = ({ type, coordinates }) => (type === "Polygon" ? [coordinates] : coordinates);

export const ringsOf = (polygon) => partsOf(polygon).flat();
export const polygonThrough = (vertices) => ({ type: "Polygon", coordinates: [[...vertices, vertices[0]]] });

/** The vertices that can be dragged: those of a single short ring. */
export function handlesOf(polygon) {
  const rings = polygon ? ringsOf(polygon) : [];
  return rings.length === 1 && rings[0].length <= MAX_HANDLES ? rings[0].slice(0, -1) : [];
}

/** The areas in a GeoJSON geometry, feature or collection, as one geometry. Null if it has none, or is malformed. */
export function parsePolygon(text) {
  const json = parseJson(text);
  const items = Array.isArray(json?.features) ? json.features : [json];
  const geometries = items.map((item) => item?.geometry ?? item);
  const parts = geometries.filter((one) => ["Polygon", "MultiPolygon"].includes(one?.type)).flatMap(partsOf);
  const listOf = (test, least) => (list) => Array.isArray(list) && list.length >= least && list.every(test);
  if (!listOf(listOf(listOf(listOf(Number.isFinite, 2), 4), 1), 1)(parts)) return null;
  return parts.length === 1 ? { type: "Polygon", coordinates: parts[0] } : { type: "MultiPolygon", coordinates: parts };
}
