"""Upload, ask every query and meet errors, through the Python client that OpenAPI Generator generates."""

import os
from pathlib import Path

import nearfar_client as nearfar

configuration = nearfar.Configuration(os.environ["NEARFAR_URL"], access_token=os.environ["NEARFAR_API_KEY"])
client = nearfar.ApiClient(configuration)
datasets, queries = nearfar.DatasetsApi(client), nearfar.QueriesApi(client)


def ranking(answer):
    return [(result.id, result.distance) for result in answer.results]


def problem_of(call, *args, **keywords):
    try:
        call(*args, **keywords)
    except nearfar.ApiException as error:
        return error.data
    raise AssertionError(f"{call.__name__} was not refused")


# Uploads: JSON, a text file, and the binary file of an export.
depots = nearfar.NewDataset(points=[[0, 1], [9, 1]], ids=["007", "008"], metric=nearfar.Metric.L2)
created = datasets.put_dataset_with_http_info("depots", depots)
assert (created.status_code, created.data.count) == (201, 2)

uploaded = datasets.put_file("stops", Path("../stops.csv").read_bytes(), columns="x,y")
assert (uploaded.count, uploaded.columns) == (4, ["x", "y"])

assert datasets.put_file("stops", datasets.get_file("stops")).version == uploaded.version + 1
page = datasets.get_points("stops", id=["east", "north"])
assert [(stop.point, stop.properties["kind"]) for stop in page.points] == [([10, 0], "bus"), ([4, 3], "tram")]

# The group queries, reverse-nn, closest-pair, a filter and a batch.
ends = [[0, 0], [10, 0]]
weighted = nearfar.GroupQuery(group=ends, weights=[3, 1], k=2)
assert ranking(queries.ann("stops", weighted)) == [("west", 10), ("middle", 18)]
assert ranking(queries.afn("stops", weighted))[0] == ("east", 30)
assert ranking(queries.ann_max("stops", nearfar.GroupQuery(group=ends))) == [("middle", 6)]

remote = nearfar.GroupKnnQuery(group=ends, aggregate=nearfar.Aggregate.MIN, order=nearfar.Order.FARTHEST)
assert ranking(queries.group_knn("stops", remote)) == [("north", 5)]

served = queries.reverse_nn("stops", nearfar.ReverseQuery(id="008", rivals="depots"))
assert [stop.id for stop in served.results] == ["east"]

(pair,) = queries.closest_pair("stops", nearfar.PairQuery()).results
assert (pair.a.id, pair.b.id, pair.distance) == ("middle", "north", 3)

trams = nearfar.GroupQuery(group=[[0, 0]], where=[nearfar.Condition(field="kind", any_of=["tram"])])
batch = queries.ann_batch("stops", nearfar.GroupBatch(queries=[weighted, trams]))
assert [ranking(answer)[0] for answer in batch.answers] == [("west", 10), ("middle", 4)]

# A group from a dataset, inside a Polygon and a MultiPolygon.
ring, stored = [[3, -1], [5, -1], [5, 1], [3, 1], [3, -1]], nearfar.GroupFrom(dataset="depots")
for kind, coordinates in [("Polygon", [ring]), ("MultiPolygon", [[ring]])]:
    inside = nearfar.GroupQuery(group_from=stored, polygon=nearfar.Polygon(type=kind, coordinates=coordinates), k=4)
    assert [stop.id for stop in queries.ann("stops", inside).results] == ["middle"]

# Pairs by their labels, and a join to another dataset.
(mixed,) = queries.closest_pair("stops", nearfar.PairQuery(different=["kind"])).results
assert (mixed.a.id, mixed.b.id, mixed.distance) == ("west", "middle", 4)

alike = queries.join("stops", nearfar.JoinQuery(max_distance=10, same=["kind"]))
assert [(pair.a.id, pair.b.id) for pair in alike.results] == [("west", "east"), ("middle", "north")]

nearest = queries.join("stops", nearfar.JoinQuery(to="depots", k=1, limit=3))
assert (nearest.total, [pair.b.id for pair in nearest.results]) == (4, ["007", "007", "008"])

# The stop that would win the most riders from the depots, and the best place anywhere.
market = {"rivals": "depots", "weight": "riders"}
(site,) = queries.best_sites("stops", nearfar.BestSitesQuery(customers="stops", **market)).results
assert (site.id, site.count, site.weight) == ("middle", 2, 60)
assert [(rival.id, rival.weight) for rival in site.taken_from] == [("007", 60)]

diagram = nearfar.ReverseVoronoiQuery(extent=nearfar.Box(min=[-5, -5], max=[15, 10]), limit=1, **market)
(cell,) = queries.reverse_voronoi("stops", diagram).results
assert (cell.ids, cell.weight, cell.polygon.type) == (["west", "middle", "north"], 70, "Polygon")
assert queries.reverse_nn("stops", nearfar.ReverseQuery(point=cell.point, **market)).total_weight == 70

# An error is raised, and carries a Problem.
problem = problem_of(queries.ann, "stops", nearfar.GroupQuery(group=ends, weights=[1, -1]))
assert isinstance(problem, nearfar.Problem) and problem.status == 422 and "group-knn" in problem.detail

edit, etag = nearfar.Edit(delete=["007"]), created.headers["etag"]
assert datasets.edit_points("depots", edit, if_match=etag).count == 1
assert problem_of(datasets.edit_points, "depots", edit, if_match=etag).status == 412

for name in ("stops", "depots"):
    assert datasets.delete_dataset_with_http_info(name).status_code == 204
