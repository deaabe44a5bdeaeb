"""The routes that write, describe and read datasets."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from nearfar.app.answers.json_writer import JSON
from nearfar.app.ingest import FileOptions, Upload, read_file
from nearfar.app.queries.dispatch import page_response
from nearfar.app.routes.bodies import save_upload
from nearfar.app.routes.dependencies import CurrentService, DatasetName, IfMatch, NoParameters, refuse_repeats
from nearfar.app.routes.export_response import export_response
from nearfar.app.routes.json_writes import read_dataset, read_edit
from nearfar.app.routes.openapi import BINARY, json_body, problems
from nearfar.app.schemas import datasets as schemas
from nearfar.app.server.service import Service
from nearfar.app.store import Summary

_ETAG = {"headers": {"ETag": {"description": "Identifies this version.", "schema": {"type": "string"}}}}
_UPLOAD_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"description": "Replaced.", **_ETAG},
    201: {"description": "Created.", "model": schemas.UploadedDataset, **_ETAG},
    **problems(409, 412, 413, 422, 507),
}
_CAFES = {
    "points": [[-9.142, 38.711], [-9.203, 38.697], [-9.139, 38.714]],
    "ids": ["chiado", "belem", "rossio"],
    "properties": [{"seats": 60}, {"seats": 400}, {"seats": 45}],
    "metric": "haversine",
}
_CAFES_EDIT = {"upsert": {"points": [[-9.130, 38.712]], "ids": ["alfama"]}, "delete": ["belem"]}


router = APIRouter(prefix="/v1/datasets", tags=["datasets"], dependencies=[Depends(refuse_repeats)])


@router.get("", operation_id="list_datasets", response_model=schemas.DatasetList, response_description="The datasets.")
async def list_datasets(service: CurrentService) -> Response:
    """Every dataset that can be read, in alphabetical order."""
    return await service.io.run(lambda: _json({"datasets": [*map(_summary_json, service.catalog.describe_all())]}))


@router.put(
    "/{name}",
    operation_id="put_dataset",
    summary="Upload JSON",
    response_model=schemas.UploadedDataset,
    responses=_UPLOAD_RESPONSES,
    openapi_extra=json_body(schemas.NewDataset, _CAFES),
)
async def put_dataset(
    name: DatasetName, request: Request, service: CurrentService, if_match: IfMatch, _: NoParameters
) -> Response:
    """Create or replace a dataset. It answers once the data is on disk and its main indexes are built."""

    def write(body: Path) -> Response:
        upload, methods = read_dataset(body, service.upload_limits)
        return _store(service, name, upload, methods, if_match)

    return await _write_from_body(service, name, request, write)


@router.put(
    "/{name}/file",
    operation_id="put_file",
    summary="Upload a file",
    response_model=schemas.UploadedDataset,
    responses=_UPLOAD_RESPONSES,
    openapi_extra={"requestBody": {"required": True, "content": {"application/octet-stream": BINARY}}},
)
async def put_file(
    name: DatasetName,
    given: Annotated[schemas.FileParameters, Query()],
    request: Request,
    service: CurrentService,
    if_match: IfMatch,
) -> Response:
    """Create or replace a dataset from a table or a GIS file, gzipped, zipped or neither.

    It reads CSV, JSON, GeoJSON, TopoJSON, Parquet, Arrow, NPY, xlsx, xls, ods, GeoPackage, FlatGeobuf, KML, KMZ, GPX
    and zipped Shapefiles. The format is told from the bytes, whatever the content type.
    """
    options = FileOptions(
        metric=given.metric,
        columns=given.columns.split(",") if given.columns else None,
        id_column=given.id_column or None,
        encoding=given.encoding or None,
        skip_invalid=given.skip_invalid,
        crs=given.crs or None,
        layer=given.layer or None,
        shapes=given.shapes,
    )
    methods = [method.strip() for listed in given.indexes for method in listed.split(",") if method.strip()]

    def write(file: Path) -> Response:
        return _store(service, name, read_file(file, options, service.upload_limits), methods, if_match)

    return await _write_from_body(service, name, request, write, takes_form=True)


@router.get(
    "/{name}",
    operation_id="get_dataset",
    summary="Describe a dataset",
    response_model=schemas.Dataset,
    responses={200: {"description": "The dataset.", **_ETAG}, **problems(404, 409, 422)},
)
async def get_dataset(name: DatasetName, service: CurrentService) -> Response:
    """Its size, bounds, properties and indexes."""
    return _dataset_response(await service.io.run(service.catalog.describe, name))


@router.get(
    "/{name}/points",
    operation_id="get_points",
    summary="Read points",
    response_model=schemas.PointPage,
    response_description="A page of points.",
    responses=problems(404, 409, 422),
)
async def get_points(
    name: DatasetName,
    parameters: Annotated[schemas.PageParameters, Query()],
    request: Request,
    service: CurrentService,
) -> Response:
    """The points that match `id` and `bbox`, in upload order."""
    return page_response(service, name, parameters, request.headers.getlist("accept"))


@router.patch(
    "/{name}/points",
    operation_id="edit_points",
    response_model=schemas.Dataset,
    responses={200: {"description": "The new version.", **_ETAG}, **problems(404, 409, 412, 413, 422, 507)},
    openapi_extra=json_body(schemas.Edit, _CAFES_EDIT),
)
async def edit_points(
    name: DatasetName, request: Request, service: CurrentService, if_match: IfMatch, _: NoParameters
) -> Response:
    """Add, replace and delete points, all or nothing. Queries meanwhile see the old version or the new."""
    async with _saved_body(service, request) as body:
        read = partial(read_edit, body, service.upload_limits)
        return _dataset_response(await service.edits.edit(name, read, body.stat().st_size, if_match))


@router.get(
    "/{name}/file",
    operation_id="get_file",
    summary="Export a dataset",
    response_class=StreamingResponse,
    responses={
        200: {"description": "A Parquet file.", "content": {"application/octet-stream": BINARY}, **_ETAG},
        **problems(404, 409, 422, 507),
    },
)
async def get_file(name: DatasetName, request: Request, service: CurrentService, _: NoParameters) -> Response:
    """The dataset as Parquet, or GeoParquet if it is geographic. Uploading it gives the same dataset."""
    return await export_response(service, name, request)


@router.delete(
    "/{name}",
    operation_id="delete_dataset",
    summary="Delete a dataset",
    status_code=204,
    response_description="Deleted.",
    responses=problems(404, 409, 412, 422, 507),
)
async def delete_dataset(name: DatasetName, service: CurrentService, if_match: IfMatch, _: NoParameters) -> Response:
    """Remove its points and indexes for good."""
    with service.writes.reserve_slot():
        await service.writes.run_serially(name, partial(service.catalog.delete, name, if_match=if_match))
    return Response(status_code=204)


async def _write_from_body(
    service: Service,
    name: str,
    request: Request,
    write: Callable[[Path], Response],
    *,
    takes_form: bool = False,
) -> Response:
    async with _saved_body(service, request, takes_form) as body:
        return await service.writes.run_serially(name, partial(write, body))


@asynccontextmanager
async def _saved_body(service: Service, request: Request, takes_form: bool = False) -> AsyncIterator[Path]:
    """The body goes to disk as it arrives, to be read in a thread."""
    with service.writes.reserve_slot():
        async with AsyncExitStack() as cleanup:
            scratch = service.catalog.scratch()
            path = await service.io.run(scratch.__enter__) / "upload"
            cleanup.push_async_exit(partial(service.io.run, scratch.__exit__))
            await save_upload(request, path, service.settings, service.io, takes_form)
            yield path


def _store(service: Service, name: str, upload: Upload, methods: Sequence[str], if_match: list[str] | None) -> Response:
    dataset, created = service.catalog.put(name, upload.table, methods=methods, if_match=if_match)
    reading = {"skipped": upload.skipped, "warnings": upload.warnings, "columns": upload.columns}
    return _dataset_response(dataset.summary(), 201 if created else 200, **reading)


def _dataset_response(summary: Summary, status: int = 200, **more: object) -> Response:
    return _json(_summary_json(summary) | more, status, {"ETag": f'"{summary.etag}"'})


def _summary_json(summary: Summary) -> dict[str, object]:
    manifest = summary.manifest
    return {
        "name": summary.name,
        "version": summary.version,
        "count": manifest.count,
        "shards": len(manifest.shards) or 1,
        "dimensions": manifest.dimensions,
        "metric": manifest.metric,
        **({"bounds": {"min": manifest.bounds[0], "max": manifest.bounds[1]}} if manifest.bounds else {}),
        "properties": [{"name": name, "type": type_name} for name, type_name in manifest.properties.items()],
        "indexes": [index._asdict() for index in summary.indexes],
        "created_at": manifest.origin.created_at,
    }


def _json(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(orjson.dumps(content, option=orjson.OPT_UTC_Z), status, headers, JSON)
