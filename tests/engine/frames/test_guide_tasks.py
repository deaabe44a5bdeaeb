"""Each task of the guide, with frames, against the answer over HTTP. Only the server has travel times."""

import io
import json

import pandas as pd
import pytest
import shapely

from nearfar import Box, PointSet
from tests.guide import guide_calls

THREE = pd.DataFrame({"lat": [38.72, 59.91, 37.98], "lon": [-9.14, 10.75, 23.73]})
PARIS = shapely.Point(2.35, 48.86)
LONDON = shapely.Polygon([[-0.6, 51.3], [0.3, 51.3], [0.2, 51.7], [-0.5, 51.7]])
HOMES = [[1000, 1000], [1200, 900], [1100, 1400], [2500, 2000], [4100, 4100]]

# In the guide's order. Each takes the set, its frame, and all the frames by name.
TASKS = [
    lambda s, f, _: s.ann_max(THREE, subset=f.has_iata, member_distances=True),
    lambda s, f, _: s.ann(THREE, [2, 2, 1], 2, subset=f.iata.isin(["AMS", "CDG", "FRA", "MAD", "MUC"])),
    lambda s, f, _: s.group_knn(
        pd.concat([THREE, pd.DataFrame({"lon": [139.69], "lat": [35.69]})]),
        subset=f.has_iata,
        aggregate="max",
        quorum=3,
    ),
    lambda s, f, _: s.ann_max([[10.02, 50], [10.03, 50]], k=2),
    lambda s, f, _: s.ann(PARIS, k=10000, max_distance=15000),
    lambda s, f, _: s.ann(PARIS, k=2, min_distance=13877.368780032959, subset=f.id != "LFPB"),
    lambda s, f, _: s.ann(PARIS, polygon=LONDON),
    lambda s, f, _: s.join(max_distance=5000, limit=1000),
    lambda s, f, _: s.group_knn(HOMES, k=2, aggregate="min", order="farthest", subset=f.hectares >= 2),
    lambda s, f, frames: s.join(frames["shops"], k=1, limit=2),
    lambda s, f, frames: s.ann(frames["customers"], frames["customers"].orders),
    lambda s, f, frames: s.best_sites(frames["customers"], rivals=frames["shops"], weights=frames["customers"].orders),
    lambda s, f, frames: s.reverse_nn([-9.145, 38.735], rivals=frames["shops"], weights=f.orders),
    lambda s, f, frames: s.reverse_voronoi(
        Box([-9.25, 38.68], [-9.10, 38.78]), rivals=frames["shops"], weights=f.orders, limit=1
    ),
    lambda s, f, _: s.join(max_distance=1000, same=[f["name"]], limit=1),
    lambda s, f, _: s.closest_pair(different=[f.net]),
    lambda s, f, _: s.closest_pair(different=[f.net]),
]


def test_each_task_of_the_guide_gives_the_answer_of_the_api(serve):
    client, tasks = serve(demo=True), iter(TASKS)

    def download(name):
        page = client.get(f"/v1/datasets/{name}/points?limit=100000", headers={"Accept": "text/csv"})
        return pd.read_csv(io.BytesIO(page.content), dtype={"id": str}, keep_default_na=False)

    frames = {"airports": download("airports")}
    for call in guide_calls():
        if '"travel"' in call.body:
            continue
        expected = call.send(client)
        if call.method != "POST":
            frames[call.dataset] = download(call.dataset)
            continue
        frame, results = frames[call.dataset], pd.json_normalize(expected["results"])
        found = next(tasks)(PointSet(frame, expected["metric"]), frame, frames)
        if "ids" in results:
            table = found.to_pandas()
            assert [list(frame.id[rows]) for rows in table.rows] == list(results.ids)
        elif "a.id" in results:
            table = found.to_pandas(frame, frames[json.loads(call.body).get("to", call.dataset)])
            assert table[["a_id", "b_id"]].values.tolist() == results[["a.id", "b.id"]].values.tolist()
        else:
            assert list((table := found.to_pandas(frame)).id) == list(results.id)
        measure = "distance" if "distance" in results else "weight"
        assert list(table[measure]) == pytest.approx(list(results[measure]), rel=1e-12)
    assert next(tasks, None) is None
