"""Saves a task's table as an uncompressed Arrow stream, which the server maps into memory."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa

from nearfar.app.ingest.child import ARROW_OUTPUT


def save_batches(schema: pa.Schema, batches: Iterable[pa.RecordBatch], max_bytes: int, max_rows: int) -> None:
    """Stops once it has more than `max_rows`, which the server then refuses."""
    with Path(ARROW_OUTPUT).open("wb") as file, pa.ipc.new_stream(file, schema) as writer:
        for batch in batches:
            max_bytes -= batch.nbytes
            if max_bytes < 0:
                raise MemoryError
            writer.write_batch(batch)
            max_rows -= len(batch)
            if max_rows < 0:
                return
