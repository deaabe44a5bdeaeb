"""What passes between a server and an actor, as bytes that are pickled here.

Ray's own pickling would make every array read-only, and a kernel has one signature for those and one for writable ones.
"""

import io
import pickle
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from nearfar.app.store.hosts import HostCall

# An Arrow array is copied before it is sent if its buffers hold this much that is not its own.
_SPARE_BYTES = 4096


class Request(NamedTuple):
    """An actor's part of a round. It gives up once its results pass `most_bytes`."""

    calls: list[HostCall]
    most_bytes: float


class Failure(NamedTuple):
    """The reply in place of all the results, if the call at `position` raised an error."""

    position: int
    error: Exception


class RoundTooLargeError(Exception):
    """The results of a round passed its `most_bytes`."""


def dumps(value: object) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, 5).dump(value)
    return stream.getvalue()


loads = pickle.loads


def array_bytes(value: object, seen: set[int]) -> int:
    """The size of the arrays in nested tuples and lists, apart from those whose ids are `seen`. It adds their ids."""
    if isinstance(value, tuple | list):
        return sum([array_bytes(item, seen) for item in value])
    size: int = getattr(value, "nbytes", 0)
    if not size or id(value) in seen:
        return 0
    seen.add(id(value))
    return size


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray:
            # NumPy keeps the flag only for an array that it can send as one buffer.
            if not value.flags.writeable and (value.dtype.hasobject or not value.flags.forc):
                return _read_only, (value.copy(),)
        elif isinstance(value, pa.Array):
            if value.get_total_buffer_size() > value.nbytes + _SPARE_BYTES:
                return pa.concat_arrays([value]).__reduce__()
        elif isinstance(value, Exception) and _has_own_arguments(type(value)):
            return _exception, (type(value), value.args), vars(value)
        return NotImplemented


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _has_own_arguments(kind: type[Exception]) -> bool:
    """By default an exception is unpickled by a call with its `args`, which such a class may not take."""
    return isinstance(kind.__init__, FunctionType) and kind.__reduce__ is BaseException.__reduce__


def _exception(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    return kind.__new__(kind, *args)
