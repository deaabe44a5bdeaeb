import json
import re
import shlex

import pandas as pd

from nearfar import PointSet
from tests.app.cli.support import answer
from tests.guide import GUIDE, guide_calls

THREE = "-9.14,38.72 10.75,59.91 23.73,37.98"
# One for each of the guide's queries, in its order. Datasets are in braces.
TASKS = [
    f"ann-max {{airports}} {THREE} --where has_iata=true --member-distances",
    f"ann {{airports}} {THREE} -w 2,2,1 --where iata=AMS,CDG,FRA,MAD,MUC -k 2",
    f"group-knn {{airports}} {THREE} 139.69,35.69 --where has_iata=true --aggregate max --quorum 3",
    "ann-max {cafes} 10.02,50 10.03,50 -k 2",
    "ann-max {cafes} 10.02,50 10.03,50 -k 2 --travel car --member-distances",
    "ann {airports} 2.35,48.86 --max-distance 15000 -k 10000",
    "ann {airports} 2.35,48.86 -k 2 --properties iata --min-distance 13877.368780032959 --where id!=LFPB",
    "ann {airports} 2.35,48.86 --polygon '-0.6,51.3 0.3,51.3 0.2,51.7 -0.5,51.7'",
    "join {airports} --max-distance 5000 --properties ''",
    "group-knn {plots} 1000,1000 1200,900 1100,1400 2500,2000 4100,4100 --aggregate min --order farthest "
    "--where 'hectares>=2' -k 2",
    "join {customers} --to {shops} -k 1 --limit 2",
    "ann {premises} --group-from {customers} --weight orders",
    "best-sites {premises} --customers {customers} --rivals {shops} --weight orders",
    "reverse-nn {customers} -9.145,38.735 --rivals {shops} --weight orders",
    "reverse-voronoi {customers} --extent -9.25,38.68,-9.10,38.78 --rivals {shops} --weight orders --limit 1",
    "join {airports} --max-distance 1000 --same name --limit 1",
    "closest-pair {holes} --different net",
    "closest-pair {holes} --different net",
]


def test_each_task_of_the_guide_gives_the_same_answer_from_files_and_datasets(nearfar, server, files, town_router):
    """The guide's own calls give the expected answers. The commands work on copies of its datasets, named my-…."""

    def run(line):
        return nearfar("", *shlex.split(line.replace("my-airports", "airports")), NEARFAR_ROUTERS=f"car={town_router}")

    tasks = iter(TASKS)
    assert run("travel-modes").stdout.split() == ["name", "car"]
    assert run("export airports airports.parquet").exit_code == 0
    for call in guide_calls():
        expected = call.send(server.http)
        if call.method == "POST":
            task = next(tasks)
            for spelling in r"my-\1", r"\1.csv":
                line = re.sub(r"{(\w+)}", spelling, task).replace("airports.csv", "airports.parquet")
                assert essentials(answer(run(f"{line} --json"))) == essentials(expected), task
            continue
        path = files / f"{call.dataset}.csv"
        path.write_text(file_after(call, path))
        if call.method == "PUT":
            assert answer(run(f"upload my-{call.dataset} {path.name} --json"))["bounds"] == expected["bounds"]
        else:
            assert run(f"move my-{re.search('`nearfar move ([^`]+)`', GUIDE)[1]}").exit_code == 0
    assert next(tasks, None) is None


def test_each_command_in_the_guide_agrees_with_the_python_beside_it(nearfar, files):
    names = {}
    for call in guide_calls():
        if call.method == "PUT":
            (path := files / f"{call.dataset}.csv").write_text(file_after(call, path))
            names[call.dataset] = pd.read_csv(path)
    names |= {"sites": PointSet(names["premises"], "haversine"), "homes": PointSet(names["customers"], "haversine")}
    rows = re.findall(r"(?m)^\|[^|]+\| `([^`]+)` \| `([^`]+)` \|", GUIDE)

    assert len(rows) == 8
    for line, python in rows:
        expected = eval(python, names).to_pandas()
        measure = "distance" if "distance" in expected else "weight"
        assert [one[measure] for one in answer(nearfar(f"{line} --json"))["results"]] == list(expected[measure]) != []


def file_after(call, path):
    """What a user would write in place of an upload or an edit."""
    if call.route.startswith("/file"):
        return call.body
    body = json.loads(call.body)
    rows = body.get("upsert", body)
    lines = {name: f"{name},{x},{y}" for name, (x, y) in zip(rows["ids"], rows["points"], strict=True)}
    if call.method == "PUT":
        return "\n".join(["id,lon,lat", *lines.values()])
    return re.sub(r"(?m)^([^,]+),[^,]+,[^,]+", lambda row: lines.get(row[1], row[0]), path.read_text())


def essentials(found):
    return {field: value for field, value in found.items() if field not in ("took_ms", "work", "version")}
