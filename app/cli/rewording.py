"""The API's messages name fields, parameters and routes. This rewrites them to name options and commands."""

import re
from collections.abc import Mapping
from typing import Any

# Most fields have an option of their own name. These are the others.
_OPTIONS = {
    "circles": "--circle",
    "group_from.dataset": "--group-from",
    "group_from.weight": "--weight",
    "group_from.where": "--group-where",
    "k": "-k",
}
_WORDS = {
    "center": "centre",
    "group": "the group",
    "max": "high corner",
    "min": "low corner",
    "point": "the point",
    "radius": "radius",
}
_PHRASES = {
    "GET /v1/datasets lists": "`nearfar datasets` lists",
    "`min` and `max` need": "<, <=, > and >= need",
    "`contains` needs": "~ needs",
    "Use `any_of` or `none_of`": "Use = or !=",
    "passes `where`": "passes --group-where",
    "in being geographic.": "in being geographic. --metric haversine reads a flat or projected file as geographic.",
    "The size of group": "The size of the group",
    "The body's": "The request's",
    "The body: ": "",
    "upsert.points[0]": "The point",
    "upsert.points have": "The point has",
    "The upload does": "The file does",
    "The upload is": "The file is",
    "An upload needs": "It needs",
    "Upload each alone": "Read each alone",
    " on a file, or ": ", or ",
    "input should": "it should",
    "Send the key in": "Put the key in",
}
_READING = "columns|crs|encoding|id_column|layer|metric|shapes"
_FIELD = r"[a-z_]+(?:\[\d+\]|\.[a-z_]+)*"
_PARTS = re.compile(
    "|".join(
        [
            # Quoted text is the user's, and stays as it is.
            r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""",
            f"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})",
            rf"`(?P<quoted>{_FIELD})`",
            rf"(?:^|(?<=\. ))(?P<subject>{_FIELD})(?=: | is | names | ')",
            rf"\b(?P<assigned>{_READING})=",
            r"\b(?P<switch>skip_invalid)=true",
            rf"(?:(?<=[Ss]et )|(?<=Check )|(?<=and that ))(?P<named>{_READING})\b(?!=)",
        ]
    )
)


def reworded(message: str, typed: Mapping[str, Any]) -> str:
    """`typed` has every option of the command, with the value that it was given."""

    def replacement(found: re.Match[str]) -> str:
        if found.lastgroup is None:
            return found[0]
        if found.lastgroup == "phrase":
            return _PHRASES[found[0]]
        if found.lastgroup == "assigned":
            return f"{_option(found['assigned'])} "
        name = _typed_name(found[found.lastgroup], typed) or found[0]
        starts_sentence = message[: found.start()][-2:] in ("", ". ")
        return name[0].upper() + name[1:] if starts_sentence and name != found[0] else name

    return _PARTS.sub(replacement, message)


def _option(field: str) -> str:
    return _OPTIONS.get(field, f"--{field.replace('_', '-')}")


def _typed_name(path: str, typed: Mapping[str, Any]) -> str | None:
    """What the user typed for a path such as `where[1].min`."""
    field, _, rest = path.partition("[")
    position = int(rest.partition("]")[0]) if rest else None
    if field not in _OPTIONS:
        field = field.partition(".")[0]
    if position is not None and field in ("group", "weights"):
        return f"{'member' if field == 'group' else 'weight'} {position + 1}"
    if (option := _option(field)) not in typed:
        return _WORDS.get(field)
    values = typed[option]
    if position is not None and isinstance(values, list | tuple) and position < len(values):
        return f"{option} {values[position]!r}"
    return option
