"""Routes for supervisors and monitors."""

import asyncio

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from nearfar.app.routes.openapi import problems
from nearfar.app.server.service import Service

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: str = "ok"


@router.get("/healthz", operation_id="health", summary="Check that it lives", response_description="It lives.")
async def health() -> Health:
    """Answers as long as the process lives, while it starts too."""
    return Health()


@router.get(
    "/readyz",
    operation_id="ready",
    summary="Check that it is ready",
    response_description="Queries can run.",
    responses=problems(503),
)
async def ready(request: Request) -> Health:
    """Answers 503, with the progress of the start, until queries can run."""
    service: Service = request.app.state.service
    if not service.ready.is_set():
        raise service.still_starting()
    await asyncio.to_thread(service.catalog.check_folder)
    return Health()


@router.get(
    "/metrics",
    operation_id="metrics",
    summary="Read the metrics",
    response_description="The metrics of all workers.",
    response_class=PlainTextResponse,
)
def metrics(request: Request) -> Response:
    """Latency, index builds and memory, in the text format of Prometheus."""
    return Response(request.app.state.service.metrics.render(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
