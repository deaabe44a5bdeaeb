"""The route that lists the ways of travelling."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from nearfar.app.routes.dependencies import CurrentService, NoParameters
from nearfar.app.routes.openapi import problems

router = APIRouter(tags=["queries"])


class TravelMode(BaseModel):
    name: str = Field(description="What a group query gives as `travel`.")


class TravelModes(BaseModel):
    modes: list[TravelMode]


@router.get(
    "/v1/travel-modes",
    operation_id="list_travel_modes",
    summary="List the ways of travelling",
    response_description="The modes, in the operator's order.",
    responses=problems(422),
)
async def list_travel_modes(service: CurrentService, _: NoParameters) -> TravelModes:
    """Those for which the operator has named a router, whether or not it is running."""
    return TravelModes(modes=[TravelMode(name=name) for name in service.routers])
