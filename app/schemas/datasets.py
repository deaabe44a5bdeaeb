"""The requests and answers of the dataset routes."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, SkipValidation

from nearfar.app.schemas.common import FAIL_FAST, Id, Input, Metric, Properties, StoredPoint

# The items of these long lists are checked by app.ingest, a column at a time.
Points = list[SkipValidation[Annotated[list[float], Field(min_length=1, max_length=16)]]]
Ids = list[SkipValidation[str]]
PropertyRows = list[Properties]

_IDS = "One for each point, all different. An integer is taken as its decimal text."
_INDEXES = "Further methods to build before answering, or `all` for every one that applies."


class NewDataset(Input):
    """A dataset's whole content."""

    points: Points = Field(min_length=1, description="Of equal length: `[longitude, latitude]` if geographic.")
    ids: Ids | None = Field(None, description=f"{_IDS} Row numbers by default.")
    properties: PropertyRows | None = Field(None, description="One for each point.")
    metric: Metric = Field("l2", description="The default for queries. `haversine` makes it geographic.")
    indexes: Annotated[list[str], FAIL_FAST] | None = Field(None, description=_INDEXES)


class Upsert(Input):
    """Points to replace in place, or to add at the end."""

    points: Points
    ids: Ids = Field(description=_IDS)
    properties: PropertyRows | None = Field(None, description="If left out, replaced points keep theirs.")


class Edit(Input):
    """Changes that happen together or not at all."""

    upsert: Upsert | None = None
    delete: Annotated[list[Id], FAIL_FAST] | None = Field(None, description="Ids. Unknown ones are ignored.")


class Parameters(BaseModel):
    """A query string, in which every value arrives as text."""

    model_config = ConfigDict(extra="forbid")


class FileParameters(Parameters):
    metric: Metric | None = Field(
        None,
        description="By default `haversine` for a geographic file, else `l2`. "
        "`haversine` converts a file that declares a projected system.",
    )
    columns: str | None = Field(
        None,
        description="The coordinate columns in point order, comma-separated: names, or positions from 0.",
    )
    id_column: str | None = Field(None, description="The column of ids. By default, one named `id`.")
    encoding: str | None = Field(None, description="The encoding of a text file, such as `cp1252`.")
    skip_invalid: bool = Field(False, description="Skip rows whose coordinates are unreadable or out of range.")
    indexes: list[str] = Field([], description=f"{_INDEXES} Repeat it, or separate them with commas.")
    crs: str | None = Field(
        None,
        description="The file's coordinate system, such as `EPSG:27700`. "
        "The points are converted to longitude and latitude, unless `metric` is flat.",
    )
    layer: str | None = Field(
        None, description="The layer, sheet or archive member to read. By default, the first with points."
    )
    shapes: Literal["skip", "center"] = Field(
        "skip", description="`center` reads a line or an area as its centroid, or a point on it if the centroid is not."
    )


class PageParameters(Parameters):
    offset: int = Field(0, ge=0, description="How many matches to pass over. None by default.")
    limit: int = Field(100, ge=0, description="The most points to list. 100 by default.")
    id: list[str] = Field([], description="Match only these ids.")
    bbox: str | None = Field(
        None, description="Match only this box: its low corner, then its high corner, as in `-10,35,30,60`."
    )
    sample: bool = Field(False, description="Spread `limit` points over all matches.")


class Bounds(BaseModel):
    """The smallest box around the points."""

    min: list[float]
    max: list[float]


class PropertyInfo(BaseModel):
    name: str
    type: str = Field(description="Such as `string`, `integer`, `number` or `boolean`.")


class IndexInfo(BaseModel):
    method: str
    metric: str
    state: str = Field(description="Such as `building`, `ready` or `failed`.")
    bytes: int


class Dataset(BaseModel):
    """The current version of a dataset."""

    name: str
    version: int = Field(description="Grows with each write.")
    count: int = Field(description="How many points it has.")
    shards: int = Field(description="How many parts it is stored in. Answers do not depend on it.")
    dimensions: int
    metric: str = Field(description="The default for queries.")
    bounds: Bounds | None = Field(None, description="Left out when there are no points.")
    properties: list[PropertyInfo]
    indexes: list[IndexInfo]
    created_at: datetime


class UploadedDataset(Dataset):
    """A dataset, and how its upload was read."""

    skipped: int = Field(description="How many rows were left out.")
    warnings: list[str] = Field(description="What was skipped or guessed.")
    columns: list[str] = Field(description="The coordinate columns that were used.")


class DatasetList(BaseModel):
    datasets: list[Dataset]


class PointPage(BaseModel):
    points: list[StoredPoint] = Field(description="In upload order.")
    total: int = Field(description="How many points match, whatever `offset` and `limit` are.")
