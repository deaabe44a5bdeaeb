// Upload, ask every query and meet errors, through openapi-fetch and the generated types.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import createClient from "openapi-fetch";
import type { components, paths } from "./nearfar.js";

type Schemas = components["schemas"];

const client = createClient<paths>({
  baseUrl: process.env.NEARFAR_URL,
  headers: { Authorization: `Bearer ${process.env.NEARFAR_API_KEY}` },
});
const stops = { path: { name: "stops" } };
const depots = { path: { name: "depots" } };

// openapi-typescript types a binary body as a string, and openapi-fetch would write it as JSON.
const asFile = (file: Blob) => ({
  body: "",
  bodySerializer: () => file,
  headers: { "Content-Type": "application/octet-stream" },
});
const ranking = (answer?: Schemas["GroupAnswer"]) => answer?.results.map(({ id, distance }) => [id, distance]);

// Uploads: JSON, a text file, and the binary file of an export.
const created = await client.PUT("/v1/datasets/{name}", {
  params: depots,
  body: { points: [[0, 1], [9, 1]], ids: ["007", "008"], metric: "l2" },
});
assert.deepEqual([created.response.status, created.data?.count], [201, 2]);

const uploaded = await client.PUT("/v1/datasets/{name}/file", {
  params: { ...stops, query: { columns: "x,y" } },
  ...asFile(new Blob([await readFile("../stops.csv", "utf8")])),
});
assert(uploaded.data);
assert.deepEqual([uploaded.data.count, uploaded.data.columns], [4, ["x", "y"]]);

const exported = await client.GET("/v1/datasets/{name}/file", { params: stops, parseAs: "blob" });
assert(exported.data);
const restored = await client.PUT("/v1/datasets/{name}/file", { params: stops, ...asFile(exported.data) });
assert.equal(restored.data?.version, uploaded.data.version + 1);
const page = await client.GET("/v1/datasets/{name}/points", { params: { ...stops, query: { id: ["east", "north"] } } });
assert.deepEqual(page.data?.points.map((stop) => [stop.point, stop.properties.kind]), [[[10, 0], "bus"], [[4, 3], "tram"]]);

// The group queries, reverse-nn, closest-pair, a filter and a batch.
const ends = [[0, 0], [10, 0]];
const weighted = { group: ends, weights: [3, 1], k: 2 };

const ann = await client.POST("/v1/datasets/{name}/ann", { params: stops, body: weighted });
assert.deepEqual(ranking(ann.data), [["west", 10], ["middle", 18]]);

const afn = await client.POST("/v1/datasets/{name}/afn", { params: stops, body: weighted });
assert.deepEqual(ranking(afn.data)?.[0], ["east", 30]);

const annMax = await client.POST("/v1/datasets/{name}/ann-max", { params: stops, body: { group: ends } });
assert.deepEqual(ranking(annMax.data), [["middle", 6]]);

const remote = await client.POST("/v1/datasets/{name}/group-knn", {
  params: stops,
  body: { group: ends, aggregate: "min", order: "farthest" },
});
assert.deepEqual(ranking(remote.data), [["north", 5]]);

const served = await client.POST("/v1/datasets/{name}/reverse-nn", { params: stops, body: { id: "008", rivals: "depots" } });
assert.deepEqual(served.data?.results.map((stop) => stop.id), ["east"]);

const pairs = await client.POST("/v1/datasets/{name}/closest-pair", { params: stops, body: {} });
assert.deepEqual(pairs.data?.results.map(({ a, b, distance }) => [a.id, b.id, distance]), [["middle", "north", 3]]);

const trams = { group: [[0, 0]], where: [{ field: "kind", any_of: ["tram"] }] };
const batch = await client.POST("/v1/datasets/{name}/ann/batch", { params: stops, body: { queries: [weighted, trams] } });
assert.deepEqual(batch.data?.answers.map((answer) => ranking(answer)?.[0]), [["west", 10], ["middle", 4]]);

// A group from a dataset, inside a Polygon and a MultiPolygon.
const ring = [[3, -1], [5, -1], [5, 1], [3, 1], [3, -1]];
for (const polygon of [{ type: "Polygon" as const, coordinates: [ring] }, { type: "MultiPolygon" as const, coordinates: [[ring]] }]) {
  const body = { group_from: { dataset: "depots" }, polygon, k: 4 };
  const inside = await client.POST("/v1/datasets/{name}/ann", { params: stops, body });
  assert.deepEqual(inside.data?.results.map((stop) => stop.id), ["middle"]);
}

// Pairs by their labels, and a join to another dataset.
const mixed = await client.POST("/v1/datasets/{name}/closest-pair", { params: stops, body: { different: ["kind"] } });
assert.deepEqual(mixed.data?.results.map(({ a, b, distance }) => [a.id, b.id, distance]), [["west", "middle", 4]]);

const alike = await client.POST("/v1/datasets/{name}/join", { params: stops, body: { max_distance: 10, same: ["kind"] } });
assert.deepEqual(alike.data?.results.map(({ a, b }) => [a.id, b.id]), [["west", "east"], ["middle", "north"]]);

const nearest = await client.POST("/v1/datasets/{name}/join", { params: stops, body: { to: "depots", k: 1, limit: 3 } });
assert.deepEqual([nearest.data?.total, nearest.data?.results.map(({ b }) => b.id)], [4, ["007", "007", "008"]]);

// The stop that would win the most riders from the depots, and the best place anywhere.
const market = { rivals: "depots", weight: "riders" };
const sites = await client.POST("/v1/datasets/{name}/best-sites", { params: stops, body: { customers: "stops", ...market } });
assert.deepEqual(sites.data?.results.map(({ id, count, weight }) => [id, count, weight]), [["middle", 2, 60]]);
assert.deepEqual(sites.data?.results[0].taken_from, [{ id: "007", count: 2, weight: 60 }]);

const diagram = await client.POST("/v1/datasets/{name}/reverse-voronoi", {
  params: stops,
  body: { extent: { min: [-5, -5], max: [15, 10] }, limit: 1, ...market },
});
assert(diagram.data);
const [cell] = diagram.data.results;
assert.deepEqual([cell.ids, cell.weight, cell.polygon.type], [["west", "middle", "north"], 70, "Polygon"]);
const won = await client.POST("/v1/datasets/{name}/reverse-nn", { params: stops, body: { point: cell.point, ...market } });
assert.equal(won.data?.total_weight, 70);

// An error comes as `error`, typed as a Problem.
const refused = await client.POST("/v1/datasets/{name}/ann", { params: stops, body: { group: ends, weights: [1, -1] } });
assert.equal(refused.error?.status, 422);
assert.match(refused.error.detail, /group-knn/);

// @ts-expect-error The types catch an unknown metric before the server does.
const mistyped = await client.POST("/v1/datasets/{name}/ann", { params: stops, body: { group: ends, metric: "l3" } });
assert.equal(mistyped.response.status, 422);

const etag = created.response.headers.get("ETag");
assert(etag);
const edit = { params: { ...depots, header: { "If-Match": etag } }, body: { delete: ["007"] } };
assert.equal((await client.PATCH("/v1/datasets/{name}/points", edit)).data?.count, 1);
assert.equal((await client.PATCH("/v1/datasets/{name}/points", edit)).error?.status, 412);

for (const params of [stops, depots]) {
  assert.equal((await client.DELETE("/v1/datasets/{name}", { params })).response.status, 204);
}
