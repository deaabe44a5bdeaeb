"""From the bytes of a request to a model, or to a message that says what is wrong."""

import difflib
from codecs import BOM_UTF8
from collections.abc import Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nearfar.app.errors import InvalidInputError

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[int | str]

_MOST_SHOWN = 3
MOST_FIELDS = 2000
TOO_MANY_FIELDS = "The body has thousands of unknown fields. /docs lists the known ones."
# pydantic names Python's types when it validates parsed JSON.
_JSON_WORDS = {
    "list_type": "input should be a valid array",
    "tuple_type": "input should be a valid array",
    "model_type": "input should be an object",
}


def parse(model: type[Model], body: bytes) -> Model:
    try:
        parsed: Model = model.__pydantic_validator__.validate_json(body.removeprefix(BOM_UTF8))
    except ValidationError as invalid:
        raise _refusal(invalid, model, ()) from None
    return parsed


def validate(model: type[Model], parsed: object, within: Location = ()) -> Model:
    """As `parse`, for JSON that is already parsed. `within` is its place in the body."""
    try:
        valid: Model = model.__pydantic_validator__.validate_python(parsed)
    except ValidationError as invalid:
        raise _refusal(invalid, model, within) from None
    return valid


def _refusal(invalid: ValidationError, model: type[BaseModel], within: Location) -> InvalidInputError:
    if invalid.error_count() > MOST_FIELDS:  # Lists stop at their first fault, so these are all fields.
        return InvalidInputError(TOO_MANY_FIELDS)
    return InvalidInputError(explain(invalid.errors(include_url=False, include_input=False), model, within))


def explain(errors: Sequence[ErrorDetails], model: type[BaseModel] | None = None, within: Location = ()) -> str:
    return " ".join(_sentence(error, model, within) for error in errors[:_MOST_SHOWN])


def _sentence(error: ErrorDetails, model: type[BaseModel] | None, within: Location) -> str:
    location = error["loc"]
    message = _JSON_WORDS.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    if error["type"] == "json_invalid":
        reason = message.removeprefix("Invalid JSON: ").replace("recursion limit exceeded", "nested too deeply")
        return f"The body is not valid JSON: {reason}."
    if error["type"] == "extra_forbidden":
        message = _unknown_field_at(location, model) if model else "unknown parameter; /docs lists the known ones"
    return f"{field_path([*within, *location]) or 'The body'}: {message[0].lower()}{message[1:]}."


def field_path(location: Location) -> str:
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
