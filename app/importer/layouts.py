"""The columns of an import's files, and the one set of columns as which all of them are read."""

from typing import Any, NamedTuple

import pyarrow as pa

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.coordinates.crs import declared_crs
from nearfar.app.ingest.formats.arrow_table import GeometryColumn, json_object, simplify_type
from nearfar.app.messages import quoted


class Layout(NamedTuple):
    """A file's columns, or the union of all the files'. `export` is the metadata of our own export."""

    schema: pa.Schema
    geometries: dict[str, GeometryColumn]
    export: bytes | None


def union(layouts: dict[str, Layout]) -> Layout:
    """`layouts` are by file. A column that a file lacks is null there, and differing types become the wider one."""
    (first_file, first), *others = layouts.items()
    schema, export = first.schema, next(filter(None, (layout.export for layout in layouts.values())), None)
    for file, layout in others:
        if _systems(layout) != _systems(first):
            raise InvalidInputError(
                f"The geometry columns of {file!r} ({_described(layout)}) differ from those of {first_file!r} "
                f"({_described(first)}). Save all the files alike."
            )
        if layout.export and json_object(layout.export) != json_object(export):
            raise InvalidInputError(f"{file!r} was exported with another metric or other axes than an earlier file.")
        if layout.schema != schema:
            try:
                schema = pa.unify_schemas([schema, layout.schema], promote_options="permissive")
            except pa.ArrowException as error:
                raise _no_union(file, layouts, str(error)) from None
    return Layout(schema, first.geometries, export)


def simplified(table: pa.Table) -> pa.Table:
    """With simple types, no metadata and every column nullable, so that only names and types tell files apart."""
    return pa.Table.from_arrays(list(map(simplify_type, table.columns)), table.column_names)


def conformed(table: pa.Table, schema: pa.Schema, file: str) -> pa.Table:
    """The rows of one file, with the columns of the union."""
    if table.schema == schema:
        return table
    own, columns = dict(zip(table.column_names, table.columns, strict=True)), []
    for field in schema:
        try:
            columns.append(own[field.name].cast(field.type) if field.name in own else pa.nulls(len(table), field.type))
        except pa.ArrowException:
            raise InvalidInputError(
                f"The column {quoted(field.name)} of {file!r} has a value that does not fit "
                f"{quoted(str(field.type))}, the type that the files have in common. Save it with one type."
            ) from None
    return pa.Table.from_arrays(columns, schema=schema)


def _systems(layout: Layout) -> list[tuple[str, Any, str]]:
    return [
        (name, column.crs and (crs := declared_crs(column.crs)) and (crs.definition or crs), str(column.encoding))
        for name, column in layout.geometries.items()
    ]


def _described(layout: Layout) -> str:
    def system(column: GeometryColumn) -> str:
        return quoted(name) if column.crs and (name := declared_crs(column.crs).name) else "no stated system"

    columns = layout.geometries.items()
    return ", ".join(f"{quoted(name)} as {one.encoding or 'WKB'} in {system(one)}" for name, one in columns) or "none"


def _no_union(file: str, layouts: dict[str, Layout], reason: str) -> InvalidInputError:
    for other, layout in layouts.items():
        theirs = {field.name: field for field in layout.schema}
        for field in layouts[file].schema if other != file else ():
            try:
                pa.unify_schemas(
                    [pa.schema([field]), pa.schema([theirs.get(field.name, field)])], promote_options="permissive"
                )
            except pa.ArrowException:
                return InvalidInputError(
                    f"The column {quoted(field.name)} is {quoted(str(field.type))} in {file!r}, but "
                    f"{quoted(str(theirs[field.name].type))} in {other!r}. Save it with one type."
                )
    return InvalidInputError(f"The columns of {file!r} do not fit those of the files before it ({quoted(reason)}).")
