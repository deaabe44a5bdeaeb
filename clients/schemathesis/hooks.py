"""Bend most valid requests to the rules that a schema cannot state.

Left as generated, nearly all would end at a 404 or a 422, and no search or answer would be put to the test.
"""

import math
from itertools import cycle, islice
from random import Random

import schemathesis

# The dimensions of each dataset that `run` uploads or the demo loads, one of its properties, and a numeric one.
DATASETS = {
    "airports": (2, "elevation_ft", "elevation_ft"),
    "stops": (2, "kind", "riders"),
    "marks": (1, "y", "riders"),
}
SHARE_BENT = 0.8


@schemathesis.hook
def before_call(context, case, kwargs):
    random = Random(repr((case.path_parameters, case.body)))  # The same case is bent the same way when replayed.
    if not (case.meta.generation.mode.is_positive and isinstance(case.body, dict) and random.random() < SHARE_BENT):
        return
    if case.method.upper() == "POST":
        name = case.path_parameters["name"] = random.choice(list(DATASETS))
        for query in case.body.get("queries", [case.body]):
            fit_query(query, name)
            fit_names(query, name, random)
            fit_needs(query, case.path.rpartition("/")[2], name, random)
    elif "points" in (rows := case.body.get("upsert", case.body)):
        fit_rows(rows)


def fit_query(query, name):
    dimensions = DATASETS[name][0]
    if "group" in query:
        query["group"] = [point(member, dimensions) for member in query["group"]]
        query.pop("group_from", None)
    if "weights" in query:
        query["weights"] = [abs(weight) % 1e100 for weight in resized(query["weights"], len(query.get("group", [])), 1)]
    if "point" in query:
        query["point"] = point(query["point"], dimensions)
        query.pop("id", None)
    for box in query.keys() & {"within", "extent"}:
        low, high = point(query[box]["min"], dimensions), point(query[box]["max"], dimensions)
        query[box] = {"min": list(map(min, low, high)), "max": list(map(max, low, high))}
    for circle in query.get("circles", []):
        circle["center"] = point(circle["center"], dimensions)
    for count in query.keys() & {"k", "limit"}:
        query[count] = min(query[count], 100)


def fit_names(query, name, random):
    """Name datasets and properties that exist. A dataset is compatible only with itself, so it mostly names itself."""
    _, known_field, numeric_field = DATASETS[name]
    for other in sorted(query.keys() & {"rivals", "to", "customers"}):
        query[other] = name if random.random() < SHARE_BENT else random.choice(list(DATASETS))
    for fields in query.keys() & {"same", "different", "properties"}:
        query[fields] = [known_field][: len(query[fields])]
    for conditions in query.keys() & {"where", "rivals_where", "to_where", "customers_where"}:
        for condition in query[conditions]:
            condition["field"] = known_field
            condition.setdefault("none_of", [])
    if "weight" in query:
        query["weight"] = numeric_field
    if "group_from" in query:
        query["group_from"] = {"dataset": name}


def fit_needs(query, route, name, random):
    """Give a join and a ranking of sites the bound that they need, and a diagram an extent with some area."""
    if route == "join" and "max_distance" not in query:
        query.setdefault("k", 1)
    if route == "best-sites" and "max_distance" not in query:
        query["rivals"] = name
    if route == "reverse-voronoi":
        query["extent"]["max"] = [low + random.uniform(0, 10) for low in query["extent"]["min"]]


def fit_rows(rows):
    count = len(rows["points"])
    rows["points"] = [point(numbers, 2) for numbers in rows["points"]]
    if "properties" in rows:
        rows["properties"] = resized(rows["properties"], count, {})
    if "ids" in rows:
        rows["ids"] = [f"{text}{row}" for row, text in enumerate(resized(rows["ids"], count, ""))]


def point(numbers, dimensions):
    return [math.fmod(number, 90) for number in resized(numbers, dimensions, 0)]


def resized(items, length, filler):
    return list(islice(cycle(items or [filler]), length))
