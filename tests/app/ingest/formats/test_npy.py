import io

import numpy as np
import pytest

from tests.app.ingest.uploads import ids, points, properties, read, refusal

MATRIX = np.arange(6).reshape(2, 3)


def npy(array):
    output = io.BytesIO()
    np.save(output, array)
    return output.getvalue()


@pytest.mark.parametrize("array", [MATRIX, MATRIX.astype(">f4"), np.asfortranarray(MATRIX), MATRIX.astype("f2")])
def test_a_matrix_is_read_in_any_layout(array):
    assert points(npy(array)) == MATRIX.tolist()
    assert points(npy(array), columns="2,0") == [[2, 0], [5, 3]]


def test_a_vector_is_a_line_and_nan_skips_a_row():
    upload = read(npy(np.array([1, np.nan, 3])))
    assert (upload.table.points.tolist(), upload.skipped) == ([[1], [3]], 1)


def test_records_are_a_table_with_a_header():
    records = np.array([("é", 48.5, 2.25, 3)], [("id", "U4"), ("lat", ">f8"), ("lon", "f4"), ("n", "u1")])
    table = read(npy(records)).table
    assert (table.points.tolist(), ids(table), properties(table)) == ([[2.25, 48.5]], ["é"], {"n": [3]})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array([{}, {}])), "pickled"),
        (npy(MATRIX)[:-1], "does not match"),
        (npy(MATRIX).replace(b"(2, 3), }" + b" " * 12, b"(2000000000000, 3), }"), "does not match"),
        (npy(MATRIX).replace(b"'shape'", b"'shap(("), "damaged"),
        (npy(np.zeros((2, 2, 2))), "shape"),
        (npy(np.zeros((2, 17))), "at most 16"),
        (npy(np.zeros((0, 2))), "no rows"),
        (npy(MATRIX * 1j), "complex"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_array_names_the_cause(content, message):
    assert message in refusal(content)
