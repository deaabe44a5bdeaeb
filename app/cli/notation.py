"""How points, boxes and conditions are typed. Each parser raises BadParameter with an example of the right form."""

import csv
import math
import re
from typing import Any

from typer import BadParameter

_CONDITION = re.compile(r"(?P<field>.+?)(?P<sign>!=|>=|<=|=)(?P<value>.*)", re.DOTALL)


def parse_number(text: str, param_hint: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise BadParameter(f"{text.strip()!r} is not a finite number.", param_hint=param_hint)
    return number


def parse_numbers(text: str, param_hint: str) -> list[float]:
    parts = text.strip().strip("[]()").split(",")
    if not all(part.strip() for part in parts):
        raise BadParameter(
            f"{text.strip()!r} lacks a number. Join numbers with commas and no spaces, as in -9.14,38.72.",
            param_hint=param_hint,
        )
    return [parse_number(part, param_hint) for part in parts]


def parse_box(text: str) -> dict[str, list[float]]:
    numbers = parse_numbers(text, "--within")
    half, odd = divmod(len(numbers), 2)
    if odd:
        raise BadParameter("Give the low corner, then the high corner, as in -10,36,4,44.", param_hint="--within")
    return {"min": numbers[:half], "max": numbers[half:]}


def parse_condition(text: str) -> dict[str, Any]:
    found = _CONDITION.fullmatch(text)
    if found is None:
        raise BadParameter(
            f"{text!r} is none of FIELD=A,B, FIELD!=A,B, FIELD>=NUMBER and FIELD<=NUMBER.", param_hint="--where"
        )
    field, sign, value = found["field"].strip(), found["sign"], found["value"].strip()
    if sign in ("=", "!="):
        return {"field": field, "any_of" if sign == "=" else "none_of": _values(value)}
    # A float would round an integer past 2**53.
    bound = int(value) if re.fullmatch(r"-?\d{1,19}", value) else parse_number(value, "--where")
    return {"field": field, "min" if sign == ">=" else "max": bound}


def _values(text: str) -> list[str]:
    try:
        return next(csv.reader([text], skipinitialspace=True, strict=True)) or [""]
    except csv.Error:
        raise BadParameter(
            f"{text!r} is not a list of values. Put one that holds a comma in double quotes.", param_hint="--where"
        ) from None
