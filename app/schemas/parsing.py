"""From the bytes of a request to a model, or to a message that says what is wrong."""

import difflib
import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from app.errors import InvalidInputError

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[int | str]

_MOST_SHOWN = 3
_MOST_READ = 2000
_SLICE_BYTES = 64 << 10
_BATCH_OPENING = re.compile(rb'\s*\{\s*"queries"\s*:\s*\[')
# Conditions are the only other objects that stand in a list.
_BETWEEN_QUERIES = re.compile(rb'\}\s*,\s*(?=\{\s*"(?!field"|any_of"|none_of"|min"|max")\w+"\s*:)')


def parse(model: type[Model], body: bytes) -> Model:
    try:
        parsed: Model = model.__pydantic_validator__.validate_json(body.removeprefix(BOM_UTF8))
    except ValidationError as invalid:
        raise _refusal(invalid, model) from None
    return parsed


def parse_batch(model: type[BaseModel], body: bytes) -> list[Any]:
    """A batch's queries. The parser holds the interpreter, so it gets a slice of them at a time."""
    queries: list[Any] = []
    for piece in _smaller_batches(body.removeprefix(BOM_UTF8)):
        try:
            queries += model.__pydantic_validator__.validate_json(piece).queries
        except ValidationError as invalid:
            if invalid.error_count() == 1 and invalid.errors(include_input=False)[0]["type"] == "json_invalid":
                # Only the whole body can tell a wrong cut from broken JSON, and give the place.
                return parse(model, body).queries  # type: ignore[attr-defined, no-any-return]
            raise _refusal(invalid, model, len(queries)) from None
    return queries


def _smaller_batches(body: bytes) -> Iterator[bytes]:
    """Cuts where one query seems to end and the next to start. A wrong cut cannot parse."""
    opening, start = b"", 0
    while _BATCH_OPENING.match(opening or body) and (gap := _BETWEEN_QUERIES.search(body, start + _SLICE_BYTES)):
        yield opening + body[start : gap.start()] + b"}]}"
        opening, start = b'{"queries":[', gap.end()
    yield opening + body[start:]


def _refusal(invalid: ValidationError, model: type[BaseModel], queries_before: int = 0) -> InvalidInputError:
    if invalid.error_count() > _MOST_READ:  # Lists stop at their first fault, so these are all fields.
        return InvalidInputError("The body has thousands of unknown fields. /docs lists the known ones.")
    errors = invalid.errors(include_url=False, include_input=False)
    for error in errors:
        match error["loc"]:
            case ("queries", int(position), *rest):
                error["loc"] = ("queries", queries_before + position, *rest)
    return InvalidInputError(explain(errors, model))


def explain(errors: Sequence[ErrorDetails], model: type[BaseModel] | None = None) -> str:
    return " ".join(_sentence(error, model) for error in errors[:_MOST_SHOWN])


def _sentence(error: ErrorDetails, model: type[BaseModel] | None) -> str:
    location = error["loc"]
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "json_invalid":
        reason = message.removeprefix("Invalid JSON: ").replace("recursion limit exceeded", "nested too deeply")
        return f"The body is not valid JSON: {reason}."
    if error["type"] == "extra_forbidden":
        message = _unknown_field_at(location, model) if model else "unknown parameter; /docs lists the known ones"
    return f"{_path(location) or 'The body'}: {message[0].lower()}{message[1:]}."


def _path(location: Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step:.80}" for step in location).lstrip(".")


def _unknown_field_at(location: Location, model: type[BaseModel]) -> str:
    for step in location[:-1]:
        if isinstance(step, str):
            model = _model_within(model.model_fields[step].annotation) or model
    return unknown_field(str(location[-1]), model)


def unknown_field(name: str, model: type[BaseModel]) -> str:
    known = list(model.model_fields)
    if alike := difflib.get_close_matches(name[:80], known, n=1):
        return f"unknown field; perhaps you meant `{alike[0]}`"
    return f"unknown field; the known ones are {', '.join(known)}"


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)
