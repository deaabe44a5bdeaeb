"""The yardstick for HTTP: a FastAPI route that parses a query's body and does nothing with it."""

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Query(BaseModel):
    group: list[list[float]]
    weights: list[float]
    k: int


@app.post("/v1/datasets/{name}/ann")
async def ann(name: str, query: Query):
    return {}
