"""Decodes an Arrow or Feather file, whose compression, dictionaries, runs and views can stand for any size."""

from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather

from nearfar.app.ingest.child import RefusedError
from nearfar.app.ingest.child.arrow_output import save_batches

_ROWS_AT_ONCE = 1 << 16


def main(file: str, max_bytes: int, max_rows: int) -> None:
    schema, batches = _open(file)
    plain = pa.schema(map(_plain_field, schema), schema.metadata)
    save_batches(plain, _decoded(batches, plain), max_bytes, max_rows)


def _open(file: str) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    source = pa.OSFile(file)
    magic = source.read(4)
    source.seek(0)
    if magic == b"FEA1":
        table = pyarrow.feather.read_table(source, use_threads=False)
        return table.schema, iter(table.to_batches())
    options = pa.ipc.IpcReadOptions(use_threads=False)
    if magic == b"ARRO":
        reader = pa.ipc.open_file(source, options=options)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    reader = pa.ipc.open_stream(source, options=options)
    return reader.schema, iter(reader)


def _plain_field(field: pa.Field) -> pa.Field:
    kind = field.type
    if kind == pa.uuid():
        return field
    if isinstance(kind, pa.Bool8Type):
        return field.with_type(pa.bool_())
    if isinstance(kind, pa.BaseExtensionType):
        return _plain_field(field.with_type(kind.storage_type))
    if isinstance(kind, pa.DictionaryType | pa.RunEndEncodedType):
        return _plain_field(field.with_type(kind.value_type))
    if pa.types.is_union(kind):
        raise RefusedError(f"The column {field.name[:80]!r} has a union type. Leave it out, or save it as text.")
    members = [_plain_field(kind.field(index)) for index in range(kind.num_fields)]
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(members))
    if pa.types.is_map(kind):
        return field.with_type(pa.map_(*members[0].type))
    if members:
        return field.with_type(pa.large_list(members[0]))
    if kind in (pa.string(), pa.string_view()):
        return field.with_type(pa.large_string())
    return field.with_type(pa.large_binary()) if kind in (pa.binary(), pa.binary_view()) else field


def _decoded(batches: Iterator[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        batch.validate(full=True)
        for start in range(0, len(batch), _ROWS_AT_ONCE):
            columns = batch.slice(start, _ROWS_AT_ONCE).columns
            yield pa.record_batch(list(map(_decoded_column, columns, schema)), schema=schema)


def _decoded_column(column: pa.Array, field: pa.Field) -> pa.Array:
    if pa.types.is_run_end_encoded(column.type):
        column = pc.run_end_decode(column)
    if pa.types.is_dictionary(column.type):
        return _decoded_column(column.dictionary, field).take(column.indices)
    if "list_view" not in str(column.type):  # Arrow's cast of a list view loses items.
        with suppress(pa.ArrowNotImplementedError):
            return column.cast(field.type)
    return pa.array(column.to_pylist(), field.type)
