"""The yardstick for HTTP: a FastAPI route that parses a query's body and does nothing with it.

It takes every shortcut that nearfar's query routes and `nearfar serve` take. `python -m benchmarks.empty_route PORT`
serves it on loopback.
"""

import gc
import sys

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel

from nearfar.app.server.worker import tune_interpreter


class Query(BaseModel):
    group: list[list[float]]
    weights: list[float]
    k: int


async def ann(request: Request):
    body, message = b"", {"more_body": True}
    while message.get("more_body"):
        message = await request.receive()
        body += message.get("body", b"")
    Query.__pydantic_validator__.validate_json(body)
    return Response(b"{}", media_type="application/json")


async def _call_directly(scope, receive, send):
    response = await ann(Request(scope, receive))
    await response(scope, receive, send)


def create_app():
    app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False})
    route = APIRoute("/v1/datasets/{name}/ann", ann, methods=["POST"])
    route.app = _call_directly  # FastAPI resolves no parameters.
    app.router.routes.insert(0, route)
    return app


if __name__ == "__main__":
    tune_interpreter()
    app = create_app()
    gc.freeze()
    uvicorn.run(
        app,
        host="127.0.0.1",
        port=int(sys.argv[1]),
        ws="none",
        log_level="warning",
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
