"""Long random runs of edits on a sharded dataset, against a server with one shard and against a dictionary."""

import io
import random

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.api import ask, ok, serving, upload
from tests.app.datasets.support import waiting_edits

PATH = "/v1/datasets/places"
LARGE = 2**53 + 1
TYPES = {str: "string", int: "integer", float: "number", bool: "boolean"}


class Model:
    """Each id's point and properties in upload order, and each property's type."""

    def __init__(self, points, ids):
        self.rows = {name: (point, {}) for name, point in zip(ids, points, strict=True)}
        self.types, self.version = {}, 1

    def apply(self, body):
        """False if the edit must be refused."""
        upsert, deleted = body.get("upsert", {"ids": [], "points": []}), body.get("delete", [])
        ids, given = upsert["ids"], upsert.get("properties") or [None] * len(upsert["ids"])
        types = self._types_with([one for one in given if one])
        if types is None or len(set(ids)) < len(ids) or set(ids) & set(deleted):
            return False
        for name, point, properties in zip(ids, upsert["points"], given, strict=True):
            self.rows[name] = point, self.rows.get(name, (None, {}))[1] if properties is None else properties
        for name in deleted:
            self.rows.pop(name, None)
        self.types, self.version = types, self.version + 1
        return True

    def _types_with(self, given):
        types = dict(self.types)
        for name in dict.fromkeys(name for properties in given for name in properties):
            new = [properties[name] for properties in given if name in properties]
            old = [properties[name] for _, properties in self.rows.values() if name in properties]
            kinds = {TYPES[type(new[0])], *([types[name]] if old else [])}
            if len(kinds) > 1 and (kinds != {"integer", "number"} or LARGE in old + new):
                return None
            types[name] = max(kinds)
        return types

    def page(self):
        return [{"id": name, "point": point, "properties": values} for name, (point, values) in self.rows.items()]

    def bounds(self):
        points = np.array([point for point, _ in self.rows.values()])
        return {"min": points.min(axis=0).tolist(), "max": points.max(axis=0).tolist()} if self.rows else None

    def distances(self, site, metric):
        points = np.array([point for point, _ in self.rows.values()]).reshape(-1, 2)
        if metric == "l2":
            return np.linalg.norm(points - site, axis=1)
        (lon, lat), (site_lon, site_lat) = np.radians(points.T), np.radians(site)
        half = np.sin((lat - site_lat) / 2) ** 2 + np.cos(lat) * np.cos(site_lat) * np.sin((lon - site_lon) / 2) ** 2
        return 2 * 6_371_008.8 * np.arcsin(np.sqrt(half.clip(max=1)))


class Editor:
    """Makes up edits. Properties are rare, so that they are often emptied and then change their type."""

    def __init__(self, seed, limit, numbered):
        self.random, self.limit, self.numbered = random.Random(seed), limit, numbered
        self.used = []

    def point(self):
        on_a_grid = [self.random.choice([-179.5, 0, 179.5]), self.random.choice([-90, 0, 45])]
        return self.random.choice([on_a_grid, [self.random.uniform(-179, 179), self.random.uniform(-89, 89)]])

    def new_ids(self, count):
        numbers = range(len(self.used), len(self.used) + count)
        self.used += (ids := [str(number) if self.numbered else f"é{number}" for number in numbers])
        return ids

    def some(self, ids, most):
        return self.random.sample(list(ids), min(len(ids), self.random.randint(0, most)))

    def edits(self, model, growing):
        if self.random.random() < 0.2 and model.types:
            return self._retyping(model)
        return [self._edit(model, growing) for _ in range(self.random.choice([1, 1, 3]))]

    def _edit(self, model, growing):
        ids = self.new_ids(self.random.randint(0, self.limit) if growing else 0)
        ids = list(dict.fromkeys(ids + self.some(self.used, 3 if growing else 1) + self.some(model.rows, 2)))
        deleted = self.some(model.rows, 2 if growing else 2 * self.limit) + self.some([*self.used, "01", "x"], 2)
        if self.random.random() < 0.9:
            deleted = [name for name in deleted if name not in ids]
        if self.random.random() < 0.04:
            ids += ids[:1]
        stay = {name: model.rows[name][0] for name in self.some(model.rows, len(model.rows))}
        upsert = {"ids": ids, "points": [stay.get(name) or self.point() for name in ids]}
        if self.random.random() < 0.6:
            values = {self.random.choice("abcd"): self._value()}
            upsert["properties"] = [self.random.choice([None, None, {}, values]) for _ in ids]
        return {"upsert": upsert, "delete": deleted} if ids else {"delete": deleted}

    def _retyping(self, model):
        name = self.random.choice(list(model.types))
        holders = [one for one, (_, values) in model.rows.items() if name in values]
        large = [one for one in holders if model.rows[one][1][name] == LARGE]
        values = {name: 0.5 if large else self._value()}
        upsert = {"ids": self.new_ids(1), "points": [self.point()], "properties": [values]}
        return [{"delete": (large or holders)[self.random.choice([0, 0, 1]) :]}, {"upsert": upsert}]

    def _value(self):
        return self.random.choice([1, 7, LARGE, LARGE, 0.5, "text", True])


def assert_same_outcome(sharded, whole, model, accepted, is_last):
    assert (sharded.status_code, whole.status_code) == ((200, 200) if accepted else (422, 422)), sharded.text
    if not accepted:
        assert sharded.json() == whole.json()
        return
    for found in (sharded.json(), whole.json()):
        assert (found["version"], found["count"]) == (model.version, len(model.rows))
        assert [(one["name"], one["type"]) for one in found["properties"]] == list(model.types.items())
        assert ("bounds" in found) == bool(model.rows)
    assert whole.json().get("bounds") == model.bounds()
    assert not is_last or sharded.json().get("bounds") == model.bounds()


def assert_same_points(sharded, whole, model, editor, metric):
    assert ok(sharded.get(f"{PATH}/points", params={"limit": 10_000}))["points"] == model.page()
    for parameters in ({"id": [*editor.some(editor.used, 5), "x"]}, {"bbox": "-60,-60,179.5,45", "offset": 3}):
        assert ok(sharded.get(f"{PATH}/points", params=parameters)) == ok(
            whole.get(f"{PATH}/points", params=parameters)
        )
    site = editor.point()
    distances = dict(zip(model.rows, model.distances(site, metric), strict=True))
    found = ask(sharded, "places/ann", group=[site], k=5)["results"]
    for expected in (sorted(distances.values())[:5], [distances[one["id"]] for one in found]):
        np.testing.assert_allclose([one["distance"] for one in found], expected, rtol=1e-7, atol=1e-6)


def exported(client):
    return pq.read_table(io.BytesIO(client.get(f"{PATH}/file").raise_for_status().content))


@pytest.mark.parametrize(
    ("seed", "limit", "metric", "numbered"),
    [(0, 8, "l2", True), (1, 9, "haversine", False), (3, 37, "l2", False)],
)
def test_random_edits_give_what_one_shard_and_a_dictionary_give(tmp_path, seed, limit, metric, numbered):
    editor, shard_counts = Editor(seed, limit, numbered), []
    ids = editor.new_ids(3 if metric == "haversine" else 4 * limit)
    model = Model(points := [editor.point() for _ in ids], ids)
    with serving(tmp_path / "sharded", shard_points=limit) as sharded, serving(tmp_path / "whole") as whole:
        for client in (sharded, whole):
            client.event_hooks["response"] = []  # Checking each page against the schema would take most of the time.
            upload(client, "places", {"points": points, "metric": metric} | ({} if numbered else {"ids": ids}))
        for growing, goal in [(True, 6 * limit), (False, 0), (True, limit + 1)]:
            while len(model.rows) < goal if growing else model.rows:
                bodies = editor.edits(model, growing)
                if not growing and len(model.rows) < 4:
                    bodies.append({"delete": list(editor.used)})
                with waiting_edits(sharded, "places") as send, waiting_edits(whole, "places") as send_whole:
                    sent = [(body, send(body), send_whole(body)) for body in bodies]
                for body, one, other in sent:
                    assert_same_outcome(one.result(), other.result(), model, model.apply(body), body is bodies[-1])
                assert_same_points(sharded, whole, model, editor, metric)
                shard_counts.append(ok(sharded.get(PATH))["shards"])
                assert len(model.rows) / limit <= shard_counts[-1] <= max(1, 4 * len(model.rows) / limit)
                if len(shard_counts) % 4 == 0 or not model.rows:
                    assert (table := exported(sharded)).equals(exported(whole), check_metadata=True)
                    assert table["id"].to_pylist() == list(model.rows)
    assert min(shard_counts) == 1
    assert max(shard_counts) >= 6
