"""Routes for supervisors and monitors."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from nearfar.app.routes.dependencies import CurrentService
from nearfar.app.routes.openapi import problems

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
async def ready(service: CurrentService) -> Health:
    """Answers 503, with the progress of the start, until queries can run."""
    if not service.ready.is_set():
        raise service.not_ready_error()
    await service.monitoring.run_serially("readyz", service.catalog.check_folder)
    return Health()


@router.get(
    "/metrics",
    operation_id="metrics",
    summary="Read the metrics",
    response_description="The metrics of all workers.",
    response_class=PlainTextResponse,
)
async def metrics(service: CurrentService) -> Response:
    """Latency, index builds and memory, in the text format of Prometheus."""
    text = await service.monitoring.run_serially("metrics", service.metrics.render)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
