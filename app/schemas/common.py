"""What the models of datasets and queries share."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema
from typing_extensions import TypeAliasType

from nearfar.app.dataset_names import NAME, NAME_RULE
from nearfar.engine import METRICS

# A list stops at its first bad item, where it could otherwise collect millions of errors.
FAIL_FAST = Field(fail_fast=True)
# Tuples make a model hashable. A strict one would refuse the list that an already parsed array is.
ACCEPT_LIST = Field(strict=False)


class Input(BaseModel):
    """A part of a request. Strict, because a guess at a misspelt field or at `true` is a wrong answer."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, frozen=True)


def _checked_name(text: str) -> str:
    if not NAME.fullmatch(text):
        raise ValueError(NAME_RULE)
    return text


def _id_text(value: object) -> str:
    if type(value) not in (str, int):
        raise ValueError("an id is a string or an integer")
    return checked_text(str(value))


def checked_text(text: str) -> str:
    """JSON can escape half of a surrogate pair, which has no UTF-8 form."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError("the text holds half of a surrogate pair") from None
    return text


Name = Annotated[str, AfterValidator(_checked_name), Field(json_schema_extra={"pattern": f"^{NAME.pattern}$"})]
Id = Annotated[str, PlainValidator(_id_text), WithJsonSchema({"type": "string"})]
Corner = Annotated[tuple[float, ...], Field(min_length=1, max_length=16), FAIL_FAST, ACCEPT_LIST]
Properties = TypeAliasType(
    "Properties",
    Annotated[
        Any,
        WithJsonSchema(
            {
                "type": "object",
                "additionalProperties": True,
                "description": "A flat object of strings, numbers and booleans. A missing value is left out.",
            }
        ),
    ],
)
Metric = TypeAliasType("Metric", Literal[METRICS])  # type: ignore[valid-type]


class TablePreview(BaseModel):
    """The start of an uploaded file, from which to choose `columns` or `id_column`."""

    columns: list[str] = Field(description="The names, in order. A column with no name goes by its position.")
    rows: list[list[str]] = Field(description="The first five rows as text. Long cells are cut short.")


class Problem(BaseModel):
    """An error, in the form of RFC 9457."""

    type: str
    title: str = Field(description="The name of the status.")
    status: int
    detail: str = Field(description="The field, row or limit at fault, and what to do about it.")
    table: TablePreview | None = Field(None, description="Only in a 422 about the columns of a file.")


class StoredPoint(BaseModel):
    """A point of a dataset."""

    id: str
    point: list[float] = Field(description="Its coordinates: `[longitude, latitude]` if geographic.")
    properties: Properties
