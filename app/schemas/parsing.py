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

_MAX_ERRORS_SHOWN = 3
MAX_FIELDS = 2000
TOO_MANY_FIELDS = "The body has thousands of unknown fields. /docs lists the known ones."
# pydantic names Python's types when it validates parsed JSON.
_JSON_MESSAGES = {
    "list_type": "input should be a valid array",
    "tuple_type": "input should be a valid array",
    "model_type": "input should be an object",
}


def parse(model: type[Model], body: bytes) -> Model:
    try:
        parsed: Model = model.__pydantic_validator__.validate_json(body.removeprefix(BOM_UTF8))
    except ValidationError as invalid:
        raise _input_error(invalid, model, ()) from None
    return parsed


def validate(model: type[Model], parsed: object, prefix: Location = ()) -> Model:
    """As `parse`, for JSON that is already parsed. `prefix` is its path in the body."""
    try:
        valid: Model = model.__pydantic_validator__.validate_python(parsed)
    except ValidationError as invalid:
        raise _input_error(invalid, model, prefix) from None
    return valid


def _input_error(invalid: ValidationError, model: type[BaseModel], prefix: Location) -> InvalidInputError:
    if invalid.error_count() > MAX_FIELDS:  # Lists stop at their first error, so these are all fields.
        return InvalidInputError(TOO_MANY_FIELDS)
    return InvalidInputError(describe_errors(invalid.errors(include_url=False, include_input=False), model, prefix))


def describe_errors(errors: Sequence[ErrorDetails], model: type[BaseModel] | None = None, prefix: Location = ()) -> str:
    return " ".join(_sentence(error, model, prefix) for error in errors[:_MAX_ERRORS_SHOWN])


def _sentence(error: ErrorDetails, model: type[BaseModel] | None, prefix: Location) -> str:
    location = error["loc"]
    message = _JSON_MESSAGES.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    if error["type"] == "json_invalid":
        reason = message.removeprefix("Invalid JSON: ").replace("recursion limit exceeded", "nested too deeply")
        return f"The body is not valid JSON: {reason}."
    if error["type"] == "extra_forbidden":
        message = _unknown_field_at(location, model) if model else "unknown parameter; /docs lists the known ones"
    return f"{field_path([*prefix, *location]) or 'The body'}: {message[0].lower()}{message[1:]}."


def field_path(location: Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step:.80}" for step in location).lstrip(".")


def _unknown_field_at(location: Location, model: type[BaseModel]) -> str:
    for step in location[:-1]:
        if isinstance(step, str):
            model = _nested_model(model.model_fields[step].annotation) or model
    return unknown_field(str(location[-1]), model)


def unknown_field(name: str, model: type[BaseModel]) -> str:
    known = list(model.model_fields)
    if similar := difflib.get_close_matches(name[:80], known, n=1):
        return f"unknown field; perhaps you meant `{similar[0]}`"
    return f"unknown field; the known ones are {', '.join(known)}"


def _nested_model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested_model, get_args(annotation))), None)
