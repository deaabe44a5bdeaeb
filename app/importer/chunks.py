"""A *chunk* is what one piece gives one bin, as an Arrow IPC stream: a cell's rows, or the ids of a hash range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.table import PointTable, Rows

_PROPERTY = "property:"


class Chunk(NamedTuple):
    bin: int
    content: pa.Buffer


def encode_ids(start: int, ids: pa.Array, rows: Rows) -> pa.Buffer:
    return _encode(start, {"id": ids, "row": pa.array(rows)})


def decode_ids(chunks: Sequence[pa.Buffer]) -> tuple[pa.Array, Rows]:
    """The ids and their rows, in upload order."""
    batch = pa.concat_batches([batch for _, batch in _decode(chunks)])
    return batch["id"], batch["row"].to_numpy()


def encode_table(start: int, table: PointTable) -> pa.Buffer:
    points = pa.FixedSizeListArray.from_arrays(pa.array(table.points.reshape(-1)), table.points.shape[1])
    columns = {"point": points, "seq": pa.array(table.seq)} | ({} if table.ids is None else {"id": table.ids})
    return _encode(start, columns | {_PROPERTY + name: column for name, column in table.properties.items()})


def decode_tables(chunks: Sequence[pa.Buffer], metric: str) -> list[tuple[int, PointTable]]:
    """Each with the first row of its piece, in upload order. Nothing is copied."""

    def table(batch: pa.RecordBatch) -> PointTable:
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        points = np.reshape(columns.pop("point").values.to_numpy(), (len(batch), -1))
        ids, seq = columns.pop("id", None), columns.pop("seq").to_numpy()
        return PointTable(points, metric, ids, {name[len(_PROPERTY) :]: one for name, one in columns.items()}, seq)

    return [(start, table(batch)) for start, batch in _decode(chunks)]


def _encode(start: int, columns: dict[str, pa.Array]) -> pa.Buffer:
    batch, sink = pa.record_batch(columns, metadata={"start": str(start)}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return sink.getvalue()


def _decode(chunks: Sequence[pa.Buffer]) -> list[tuple[int, pa.RecordBatch]]:
    batches = (pa.ipc.open_stream(chunk).read_next_batch() for chunk in chunks)
    return sorted({int(batch.schema.metadata[b"start"]): batch for batch in batches}.items())
