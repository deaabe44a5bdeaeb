"""Upload, ask every query and meet errors, through the client that openapi-python-client generates."""

import os
from pathlib import Path

from nearfar_client import AuthenticatedClient, models
from nearfar_client.api.datasets import delete_dataset, edit_points, get_file, get_points, put_dataset, put_file
from nearfar_client.api.queries import (
    afn,
    ann,
    ann_batch,
    ann_max,
    best_sites,
    closest_pair,
    group_knn,
    join,
    reverse_nn,
    reverse_voronoi,
)
from nearfar_client.types import File

client = AuthenticatedClient(os.environ["NEARFAR_URL"], token=os.environ["NEARFAR_API_KEY"])


def ranking(answer):
    return [(result.id, result.distance) for result in answer.results]


# Uploads: JSON, a text file, and the binary file of an export.
depots = models.NewDataset(points=[[0, 1], [9, 1]], ids=["007", "008"], metric=models.Metric.L2)
created = put_dataset.sync_detailed("depots", client=client, body=depots)
assert (created.status_code, created.parsed.count) == (201, 2)

with Path("../stops.csv").open("rb") as file:
    uploaded = put_file.sync("stops", client=client, body=File(file), columns="x,y")
assert (uploaded.count, uploaded.columns) == (4, ["x", "y"])

exported = get_file.sync("stops", client=client)
assert put_file.sync("stops", client=client, body=exported).version == uploaded.version + 1
page = get_points.sync("stops", client=client, id=["east", "north"])
assert [(stop.point, stop.properties["kind"]) for stop in page.points] == [([10, 0], "bus"), ([4, 3], "tram")]

# The group queries, reverse-nn, closest-pair, a filter and a batch.
ends = [[0, 0], [10, 0]]
weighted = models.GroupQuery(group=ends, weights=[3, 1], k=2)
assert ranking(ann.sync("stops", client=client, body=weighted)) == [("west", 10), ("middle", 18)]
assert ranking(afn.sync("stops", client=client, body=weighted))[0] == ("east", 30)
assert ranking(ann_max.sync("stops", client=client, body=models.GroupQuery(group=ends))) == [("middle", 6)]

remote = models.GroupKnnQuery(group=ends, aggregate=models.Aggregate.MIN, order=models.Order.FARTHEST)
assert ranking(group_knn.sync("stops", client=client, body=remote)) == [("north", 5)]

served = reverse_nn.sync("stops", client=client, body=models.ReverseQuery(id="008", rivals="depots"))
assert [stop.id for stop in served.results] == ["east"]

(pair,) = closest_pair.sync("stops", client=client, body=models.PairQuery()).results
assert (pair.a.id, pair.b.id, pair.distance) == ("middle", "north", 3)

trams = models.GroupQuery(group=[[0, 0]], where=[models.Condition(field="kind", any_of=["tram"])])
batch = ann_batch.sync("stops", client=client, body=models.GroupBatch(queries=[weighted, trams]))
assert [ranking(answer)[0] for answer in batch.answers] == [("west", 10), ("middle", 4)]

# A group from a dataset, inside a Polygon and a MultiPolygon.
ring, stored = [[3, -1], [5, -1], [5, 1], [3, 1], [3, -1]], models.GroupFrom(dataset="depots")
for kind, coordinates in [(models.PolygonType.POLYGON, [ring]), (models.PolygonType.MULTIPOLYGON, [[ring]])]:
    inside = models.GroupQuery(group_from=stored, polygon=models.Polygon(kind, coordinates), k=4, properties=[])
    assert [stop.id for stop in ann.sync("stops", client=client, body=inside).results] == ["middle"]
assert ranking(ann.sync("stops", client=client, body=models.GroupQuery([[0, 0]]))) == [("west", 0)]

# Pairs by their labels, and a join to another dataset.
(mixed,) = closest_pair.sync("stops", client=client, body=models.PairQuery(different=["kind"])).results
assert (mixed.a.id, mixed.b.id, mixed.distance) == ("west", "middle", 4)

alike = join.sync("stops", client=client, body=models.JoinQuery(max_distance=10, same=["kind"]))
assert [(pair.a.id, pair.b.id) for pair in alike.results] == [("west", "east"), ("middle", "north")]

nearest = join.sync("stops", client=client, body=models.JoinQuery(to="depots", k=1, limit=3))
assert (nearest.total, [pair.b.id for pair in nearest.results]) == (4, ["007", "007", "008"])

# The stop that would win the most riders from the depots, and the best place anywhere.
market = {"rivals": "depots", "weight": "riders"}
(site,) = best_sites.sync("stops", client=client, body=models.BestSitesQuery(customers="stops", **market)).results
assert (site.id, site.count, site.weight) == ("middle", 2, 60)
assert [(rival.id, rival.weight) for rival in site.taken_from] == [("007", 60)]

diagram = models.ReverseVoronoiQuery(extent=models.Box(min_=[-5, -5], max_=[15, 10]), limit=1, **market)
(cell,) = reverse_voronoi.sync("stops", client=client, body=diagram).results
assert (cell.ids, cell.weight, cell.polygon.type_) == (["west", "middle", "north"], 70, "Polygon")
assert reverse_nn.sync("stops", client=client, body=models.ReverseQuery(point=cell.point, **market)).total_weight == 70

# An error is returned as a Problem.
problem = ann.sync("stops", client=client, body=models.GroupQuery(group=ends, weights=[1, -1]))
assert isinstance(problem, models.Problem) and problem.status == 422 and "group-knn" in problem.detail

edit, etag = models.Edit(delete=["007"]), created.headers["ETag"]
assert edit_points.sync("depots", client=client, body=edit, if_match=etag).count == 1
assert edit_points.sync("depots", client=client, body=edit, if_match=etag).status == 412

for name in ("stops", "depots"):
    assert delete_dataset.sync_detailed(name, client=client).status_code == 204
