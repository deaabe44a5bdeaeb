"""Refuses a Parquet file that would inflate past the limits, before it is read.

A few bytes of Parquet can stand for a long run of one value, or for one long string many times over. Sizes
are taken from the page headers, since those are what a reader goes by. pyarrow does not show them, and its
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
from nearfar.app.ingest.options import MAX_DIMENSIONS, UploadLimits

# Numbers from parquet.thrift: the fields of the footer, of a column chunk and of a page header; encodings.
_ROW_GROUPS, _COLUMNS, _ROWS, _CHUNK_METADATA = 4, 1, 3, 3
_CHUNK_VALUES, _FIRST_DATA_PAGE, _FIRST_DICTIONARY_PAGE = 5, 9, 11
_INFLATED_SIZE, _STORED_SIZE, _DATA, _DICTIONARY, _DATA_V2 = 2, 3, 5, 7, 8
_VALUES, _ENCODING, _ENCODING_V2 = 1, 2, 4
_DICTIONARY_ENCODINGS, _SHARED_PREFIXES = (2, 8), 7

_BATCH_BYTES = 64 << 20


@dataclass
class _Chunk:
    """One column of one row group."""

    group: int
    leaf: int
    file_bytes: int = 0
    page_bytes: int = 0
    values: int = 0
    # Strings that repeat bytes: the most they could add up to, how far they go, and the longest possible.
    repeats_bound: int = 0
    repeats_end: int = 0
    longest: int = 0
    shares_prefixes: bool = False


def check_size(path: Path, metadata: pq.FileMetaData, limits: UploadLimits) -> None:
    # An export's id and coordinates do not count. Whether this file has them is found once it is read.
    limits.check_grid(metadata.num_rows, max(0, metadata.num_columns - 1 - MAX_DIMENSIONS))
    leaves = [metadata.schema.column(leaf) for leaf in range(metadata.num_columns)]
    total, repeating = 0, []
    for chunk in _chunks(mapped(path).content, limits):
        kind, length = leaves[chunk.leaf].physical_type, leaves[chunk.leaf].length
        total += max(chunk.page_bytes, chunk.values * (1 if kind == "BOOLEAN" else max(8, length)))
        limits.check_bytes(total)
        if kind == "BYTE_ARRAY" and chunk.repeats_bound:
            repeating.append(chunk)

    # Bounds are replaced by true sizes, the loosest first, until the rest cannot matter.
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


def _chunks(content: mmap.mmap | bytes, limits: UploadLimits) -> Iterator[_Chunk]:
    footer_size = int.from_bytes(content[-8:-4], "little")
    groups = ThriftReader(content, len(content) - 8 - footer_size).struct()[_ROW_GROUPS]
    limits.check_points(sum(abs(group[_ROWS]) for group in groups))
    file_bytes = 0
    for number, group in enumerate(groups):
        for leaf, column in enumerate(group[_COLUMNS]):
            chunk = _walk_pages(content, dict(column[_CHUNK_METADATA]), _Chunk(number, leaf))
            file_bytes += chunk.file_bytes
            if file_bytes > len(content):
                raise ValueError("Its columns overlap")
            yield chunk


def _walk_pages(content: mmap.mmap | bytes, about: dict[int, Any], chunk: _Chunk) -> _Chunk:
    start, dictionary_bytes = about[_FIRST_DATA_PAGE], 0
    if 0 < about.get(_FIRST_DICTIONARY_PAGE, 0) < start:
        start = about[_FIRST_DICTIONARY_PAGE]
    reader = ThriftReader(content, start)
    while chunk.values < about[_CHUNK_VALUES]:
        page = reader.struct()
        data = dict(page.get(_DATA) or page.get(_DATA_V2) or {})
        size, values = page[_INFLATED_SIZE], data.get(_VALUES, 0)
        if min(size, values, page[_STORED_SIZE]) < 0 or len({_DATA, _DATA_V2, _DICTIONARY} & set(page)) > 1:
            raise ValueError("A page header is not valid")
        reader.offset += page[_STORED_SIZE]
        chunk.page_bytes += size
        chunk.values += values
        encoding = data.get(_ENCODING if _DATA in page else _ENCODING_V2)
        if _DICTIONARY in page:
            dictionary_bytes += size
        elif encoding in (*_DICTIONARY_ENCODINGS, _SHARED_PREFIXES):
            longest = size if encoding == _SHARED_PREFIXES else dictionary_bytes
            chunk.repeats_bound += values * longest
            chunk.repeats_end, chunk.longest = chunk.values, max(chunk.longest, longest)
            chunk.shares_prefixes |= encoding == _SHARED_PREFIXES
    chunk.file_bytes = reader.offset - start
    return chunk


def _measure(file: pq.ParquetFile, chunk: _Chunk) -> Iterator[int]:
    """The bytes of a chunk's repeating strings, a batch at a time."""
    rows = max(1, _BATCH_BYTES // chunk.longest) if chunk.shares_prefixes else min(chunk.repeats_end, 1 << 20)
    batches = file.reader.iter_batches(rows, [chunk.group], column_indices=[chunk.leaf], use_threads=False)
    for _, batch in zip(range(0, chunk.repeats_end, rows), batches, strict=False):
        yield _text_bytes(batch.column(0))


def _text_bytes(values: pa.Array) -> int:
    """Found without spelling out a dictionary."""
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
