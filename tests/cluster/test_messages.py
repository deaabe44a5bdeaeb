import errno

import numpy as np
import pyarrow as pa
import pytest

from nearfar import NotEnoughMemoryError, QueryError, SearchCancelledError
from nearfar.app.cluster.messages import array_bytes, dumps, loads
from nearfar.app.errors import ColumnsError
from nearfar.app.store.files import DamagedError, UnusableFolderError

ARRAYS = {
    "plain": lambda: np.arange(12.0).reshape(4, 3),
    "strided": lambda: np.arange(12.0).reshape(4, 3)[::2, 1:],
    "column": lambda: np.arange(12).reshape(4, 3)[:, 1],
    "fortran": lambda: np.arange(12.0).reshape(4, 3).T,
    "unaligned": lambda: np.frombuffer(bytearray(range(33)), np.int64, 4, 1),
    "empty": lambda: np.empty((0, 2)),
    "one byte": lambda: np.ones(1, np.uint8),
    "objects": lambda: np.array(["a", None, 2], object),
    "large": lambda: np.arange(1e6),
}


@pytest.mark.parametrize("writeable", [True, False])
@pytest.mark.parametrize("kind", ARRAYS)
def test_an_array_arrives_aligned_and_as_writable_as_it_was(kind, writeable):
    sent = ARRAYS[kind]()
    sent.flags.writeable = writeable

    arrived = loads(dumps(sent))

    assert (arrived.dtype, arrived.shape, arrived.tolist()) == (sent.dtype, sent.shape, sent.tolist())
    assert arrived.flags.writeable == writeable and arrived.flags.aligned
    assert arrived.flags.c_contiguous or not sent.flags.c_contiguous


@pytest.mark.parametrize("values", [[f"id-{n}" for n in range(9)], [1, None] * 5, [True, False, None] * 3])
def test_a_slice_of_an_arrow_array_is_sent_without_the_rest(values):
    part = pa.array(values * 20_000)[50_003:50_010]

    assert len(dumps(part)) < 1000
    assert loads(dumps(part)).equals(part)


def with_fields(error, **fields):
    vars(error).update(fields)
    return error


@pytest.mark.parametrize(
    "error",
    [
        with_fields(QueryError("bad"), position=3),
        with_fields(ColumnsError("which?"), table={"columns": ["a"], "rows": []}),
        SearchCancelledError(building=True),
        SearchCancelledError(),
        NotEnoughMemoryError("too large"),
        DamagedError("a file is missing"),
        UnusableFolderError(errno.ENOENT, "it has vanished"),
        OSError(errno.ENOSPC, "full", "file"),
        UnicodeDecodeError("utf-8", b"\xff", 0, 1, "bad"),
    ],
    ids=repr,
)
def test_an_error_arrives_as_itself(error):
    arrived = loads(dumps(error))

    assert (type(arrived), str(arrived), vars(arrived)) == (type(error), str(error), vars(error))
    assert getattr(arrived, "errno", None) == getattr(error, "errno", None)


def test_an_array_that_many_calls_share_is_counted_once():
    shared, seen = np.zeros(100), set()

    assert array_bytes([(shared, "text"), (shared, [np.zeros(10)])], seen) == 880
    assert array_bytes(shared, seen) == 0
