"""From the bytes of a request to a model, or to a message that says what is wrong."""

import difflib
from codecs import BOM_UTF8
from collections.abc import Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from app.errors import InvalidInputError

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[int | str]

_MOST_SHOWN = 3
_MOST_READ = 2000


def parse(model: type[Model], body: bytes) -> Model:
    try:
        parsed: Model = model.__pydantic_validator__.validate_json(body.removeprefix(BOM_UTF8))
    except ValidationError as invalid:
        if invalid.error_count() > _MOST_READ:  # Lists stop at their first fault, so these are all fields.
            raise InvalidInputError("The body has thousands of unknown fields. /docs lists the known ones.") from None
        errors = invalid.errors(include_url=False, include_input=False)
        raise InvalidInputError(explain(errors, model)) from None
    return parsed


def explain(errors: Sequence[ErrorDetails], model: type[BaseModel] | None = None) -> str:
    return " ".join(_sentence(error, model) for error in errors[:_MOST_SHOWN])


def _sentence(error: ErrorDetails, model: type[BaseModel] | None) -> str:
    location = error["loc"]
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "json_invalid":
        reason = message.removeprefix("Invalid JSON: ").replace("recursion limit exceeded", "nested too deeply")
        return f"The body is not valid JSON: {reason}."
    if error["type"] == "extra_forbidden":
        message = _unknown_field(location, model) if model else "unknown parameter; /docs lists the known ones"
    return f"{_path(location) or 'The body'}: {message[0].lower()}{message[1:]}."


def _path(location: Location) -> str:
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step:.80}" for step in location).lstrip(".")


def _unknown_field(location: Location, model: type[BaseModel]) -> str:
    for step in location[:-1]:
        if isinstance(step, str):
            model = _model_within(model.model_fields[step].annotation) or model
    known = list(model.model_fields)
    if alike := difflib.get_close_matches(str(location[-1])[:80], known, n=1):
        return f"unknown field; perhaps you meant `{alike[0]}`"
    return f"unknown field; the known ones are {', '.join(known)}"


def _model_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)
