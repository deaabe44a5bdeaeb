"""Reads NumPy's NPY files: a vector, a matrix, or a structured array. Nothing is ever unpickled."""

import math
import tokenize
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy
from numpy.typing import NDArray

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT
from nearfar.app.ingest.frame import Frame, Positions
from nearfar.app.ingest.limits import MAX_DIMENSIONS, UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import quoted


def read_npy(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    array = _memory_map(path)
    if fields := array.dtype.names:
        if array.ndim != 1:
            raise InvalidInputError(f"The NPY records have the shape {array.shape}. Save a vector of them.")
        limits.check_table(len(array), len(fields), array.nbytes)  # A field may have no bytes at all.
        return Frame(fields, [_column(array[name]) for name in fields], len(array))
    if array.ndim not in (1, 2):
        raise InvalidInputError(f"The NPY array has the shape {array.shape}. Save one row for each point.")
    matrix = array[:, None] if array.ndim == 1 else array
    rows, width = matrix.shape
    limits.check_table(rows, width)
    if matrix.dtype.kind in "iuf" and width <= MAX_DIMENSIONS and not (options.columns or options.id_column):
        with np.errstate(all="ignore"):
            return Frame([], [], rows, positions=Positions(np.array(matrix, np.float64, order="C")))
    return Frame([""] * width, [_column(column) for column in matrix.T], rows, has_header=False)


def _memory_map(path: Path) -> NDArray[Any]:
    try:
        with path.open("rb") as file:
            is_first_version = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
            data_bytes = path.stat().st_size - file.tell()
        if dtype.hasobject:
            raise InvalidInputError(
                "The NPY file holds pickled objects, which are not safe to read. Save an array of numbers."
            )
        size = math.prod(shape) * dtype.itemsize
        if size != data_bytes or min(shape, default=0) < 0:
            raise InvalidInputError(
                f"The NPY header promises the shape {quoted(shape)}, which does not match the {data_bytes:,} bytes "
                "that follow. Save one array, and send all of the file."
            )
        return np.asarray(np.load(path, mmap_mode="r")) if size else np.empty(0)
    except (ValueError, TypeError, SyntaxError, RecursionError, OverflowError, tokenize.TokenError):
        raise InvalidInputError("The NPY header is damaged. Save the array again with numpy.save.") from None


def _column(values: NDArray[Any]) -> pa.Array:
    kind = values.dtype.kind
    with suppress(pa.ArrowException, ValueError):
        if values.ndim == 2 and kind in "iuf":
            return pa.FixedSizeListArray.from_arrays(_column(values.ravel()), values.shape[1])
        if values.ndim == 1 and kind in "biufMUS":
            column = pa.array(np.ascontiguousarray(values, values.dtype.newbyteorder("=")))
            return column.cast(TEXT) if kind in "US" else column
    raise InvalidInputError(
        f"The NPY file has values of the type {values.dtype} that cannot be read. Save real numbers or text."
    )
