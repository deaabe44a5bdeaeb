"""Bend most valid requests to the rules that a schema cannot state.

Left as generated, nearly all would end at a 404 or a 422, and no search or answer would be put to the test.
"""

import math
from itertools import cycle, islice
from random import Random

import schemathesis

# The dimensions of each dataset that `run` uploads or the demo loads, and one of its properties.
DATASETS = {"airports": (2, "elevation_ft"), "stops": (2, "kind"), "marks": (1, "y")}
SHARE_BENT = 0.8


@schemathesis.hook
def before_call(context, case, kwargs):
    random = Random(repr((case.path_parameters, case.body)))  # The same case is bent the same way when replayed.
    if not (case.meta.generation.mode.is_positive and isinstance(case.body, dict) and random.random() < SHARE_BENT):
        return
    if case.method.upper() == "POST":
        name = case.path_parameters["name"] = random.choice(list(DATASETS))
        for query in case.body.get("queries", [case.body]):
            fit_query(query, *DATASETS[name], random)
    elif "points" in (rows := case.body.get("upsert", case.body)):
        fit_rows(rows)


def fit_query(query, dimensions, known_field, random):
    if "group" in query:
        query["group"] = [point(member, dimensions) for member in query["group"]]
    if "weights" in query:
        query["weights"] = [abs(weight) % 1e100 for weight in resized(query["weights"], len(query["group"]), 1)]
    if "point" in query:
        query["point"] = point(query["point"], dimensions)
        query.pop("id", None)
    if "rivals" in query:
        query["rivals"] = random.choice(list(DATASETS))
    if box := query.get("within"):
        low, high = point(box["min"], dimensions), point(box["max"], dimensions)
        query["within"] = {"min": list(map(min, low, high)), "max": list(map(max, low, high))}
    for condition in query.get("where", []):
        condition["field"] = known_field
        condition.setdefault("none_of", [])
    for count in query.keys() & {"k", "limit"}:
        query[count] = min(query[count], 100)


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
