"""What routes take from a request besides its body, as FastAPI parameters."""

from collections import Counter
from typing import Annotated

from fastapi import Depends, Header, Path, Query, Request

from nearfar.app.errors import InvalidInputError
from nearfar.app.schemas.common import Name
from nearfar.app.schemas.datasets import Parameters
from nearfar.app.server.service import Service

_REPEATABLE = ("id", "indexes")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _etags(
    request: Request,
    _: Annotated[
        str | None, Header(alias="If-Match", description="Write only if the dataset still has this ETag.")
    ] = None,
) -> list[str] | None:
    lines = request.headers.getlist("if-match")
    return [tag.strip().strip('"') for line in lines for tag in line.split(",")] if lines else None


async def refuse_repeats(request: Request) -> None:
    """Only the last would count, and `columns=x&columns=y` would then make a dataset of one dimension."""
    names = [name for name, _ in request.query_params.multi_items() if name not in _REPEATABLE]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InvalidInputError(f"{repeated[0]:.80} comes twice in the query string. Give it once; lists take commas.")


DatasetName = Annotated[Name, Path(description="The dataset's name.", examples=["cafes"])]
CurrentService = Annotated[Service, Depends(_service)]
# Refuses any query string: `DELETE …?id=7` must not remove the whole dataset.
NoParameters = Annotated[Parameters, Query()]
IfMatch = Annotated[list[str] | None, Depends(_etags)]
