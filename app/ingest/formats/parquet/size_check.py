"""Checks a Parquet file's decoded size against the limits, before the file is read.

A few bytes of Parquet can stand for a long run of one value, or for one long string many times over. Sizes
are taken from the page headers, since a reader relies on those. pyarrow does not show them, and its
view of the footer (`RowGroupMetaData.column`) aborts the process on some damaged files.
"""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nearfar.app.ingest.formats.encodings import mapped
from nearfar.app.ingest.formats.parquet.thrift import ThriftReader
from nearfar.app.ingest.limits import MAX_DIMENSIONS, UploadLimits

# Numbers from parquet.thrift: the fields of the footer, of a column chunk and of a page header; encodings.
_ROW_GROUPS, _COLUMNS, _ROWS, _CHUNK_METADATA = 4, 1, 3, 3
_CHUNK_VALUES, _FIRST_DATA_PAGE, _FIRST_DICTIONARY_PAGE = 5, 9, 11
_UNCOMPRESSED_SIZE, _COMPRESSED_SIZE, _DATA, _DICTIONARY, _DATA_V2 = 2, 3, 5, 7, 8
_VALUES, _ENCODING, _ENCODING_V2 = 1, 2, 4
_DICTIONARY_ENCODINGS, _DELTA_BYTE_ARRAY = (2, 8), 7

_BATCH_BYTES = 64 << 20


@dataclass
class _ColumnChunk:
    """One column of one row group."""

    group: int
    leaf: int
    file_bytes: int = 0
    page_bytes: int = 0
    values: int = 0
    # For dictionary or prefix encoding: a bound on decoded bytes, the count of values to scan, a bound on one value.
    repeats_bound: int = 0
    repeats_end: int = 0
    longest: int = 0
    shares_prefixes: bool = False


def check_size(path: Path, metadata: pq.FileMetaData, limits: UploadLimits) -> None:
    # An export's id and coordinates do not count. Whether this file has them is found once it is read.
    limits.check_table(metadata.num_rows, max(0, metadata.num_columns - 1 - MAX_DIMENSIONS))
    leaves = [metadata.schema.column(leaf) for leaf in range(metadata.num_columns)]
    total, repeating = 0, []
    for chunk in _chunks(mapped(path).content, limits):
        kind, length = leaves[chunk.leaf].physical_type, leaves[chunk.leaf].length
        total += max(chunk.page_bytes, chunk.values * (1 if kind == "BOOLEAN" else max(8, length)))
        limits.check_bytes(total)
        if kind == "BYTE_ARRAY" and chunk.repeats_bound:
            repeating.append(chunk)

    # Replace upper bounds by measured sizes, largest first, until the total is known to be within the limit.
    unmeasured = sum(chunk.repeats_bound for chunk in repeating)
    if total + unmeasured <= limits.max_bytes:
        return
    # Opening a file takes time for each of its columns, so it is not opened again for each chunk.
    encoded = sorted({chunk.leaf for chunk in repeating if not chunk.shares_prefixes})
    with (
        pq.ParquetFile(path, metadata=metadata, memory_map=True) as plain,
        pq.ParquetFile(path, metadata=metadata, memory_map=True, read_dictionary=encoded) as with_dictionaries,
    ):
        for chunk in sorted(repeating, key=lambda chunk: -chunk.repeats_bound):
            if total + unmeasured <= limits.max_bytes:
                break
            unmeasured -= chunk.repeats_bound
            for size in _measure(plain if chunk.shares_prefixes else with_dictionaries, chunk):
                total += size
                limits.check_bytes(total)


def _chunks(content: mmap.mmap | bytes, limits: UploadLimits) -> Iterator[_ColumnChunk]:
    footer_size = int.from_bytes(content[-8:-4], "little")
    groups = ThriftReader(content, len(content) - 8 - footer_size).struct()[_ROW_GROUPS]
    limits.check_points(sum(abs(group[_ROWS]) for group in groups))
    file_bytes = 0
    for number, group in enumerate(groups):
        for leaf, column in enumerate(group[_COLUMNS]):
            chunk = _walk_pages(content, dict(column[_CHUNK_METADATA]), _ColumnChunk(number, leaf))
            file_bytes += chunk.file_bytes
            if file_bytes > len(content):
                raise ValueError("Its columns overlap")
            yield chunk


def _walk_pages(content: mmap.mmap | bytes, metadata: dict[int, Any], chunk: _ColumnChunk) -> _ColumnChunk:
    start, dictionary_bytes = metadata[_FIRST_DATA_PAGE], 0
    if 0 < metadata.get(_FIRST_DICTIONARY_PAGE, 0) < start:
        start = metadata[_FIRST_DICTIONARY_PAGE]
    reader = ThriftReader(content, start)
    while chunk.values < metadata[_CHUNK_VALUES]:
        page = reader.struct()
        data = dict(page.get(_DATA) or page.get(_DATA_V2) or {})
        size, values = page[_UNCOMPRESSED_SIZE], data.get(_VALUES, 0)
        if min(size, values, page[_COMPRESSED_SIZE]) < 0 or len({_DATA, _DATA_V2, _DICTIONARY} & set(page)) > 1:
            raise ValueError("A page header is not valid")
        reader.offset += page[_COMPRESSED_SIZE]
        chunk.page_bytes += size
        chunk.values += values
        encoding = data.get(_ENCODING if _DATA in page else _ENCODING_V2)
        if _DICTIONARY in page:
            dictionary_bytes += size
        elif encoding in (*_DICTIONARY_ENCODINGS, _DELTA_BYTE_ARRAY):
            longest = size if encoding == _DELTA_BYTE_ARRAY else dictionary_bytes
            chunk.repeats_bound += values * longest
            chunk.repeats_end, chunk.longest = chunk.values, max(chunk.longest, longest)
            chunk.shares_prefixes |= encoding == _DELTA_BYTE_ARRAY
    chunk.file_bytes = reader.offset - start
    return chunk


def _measure(file: pq.ParquetFile, chunk: _ColumnChunk) -> Iterator[int]:
    """The decoded size of a chunk's dictionary- or prefix-encoded strings, a batch at a time."""
    rows = max(1, _BATCH_BYTES // chunk.longest) if chunk.shares_prefixes else min(chunk.repeats_end, 1 << 20)
    batches = file.reader.iter_batches(rows, [chunk.group], column_indices=[chunk.leaf], use_threads=False)
    for _, batch in zip(range(0, chunk.repeats_end, rows), batches, strict=False):
        yield _text_bytes(batch.column(0))


def _text_bytes(values: pa.Array) -> int:
    """The size of the strings, computed without decoding a dictionary."""
    if isinstance(values, pa.ExtensionArray):
        return _text_bytes(values.storage)
    if pa.types.is_struct(values.type):
        return sum(map(_text_bytes, values.flatten()))
    if pa.types.is_nested(values.type):  # A list of any layout, or a map.
        return _text_bytes(values.values)
    if pa.types.is_dictionary(values.type):
        values.validate(full=True)
        return int(pc.sum(pc.binary_length(values.dictionary).take(values.indices), min_count=0).as_py())
    return int(values.nbytes)
