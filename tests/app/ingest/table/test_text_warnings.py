import json

import pytest

from tests.app.ingest.uploads import parquet, properties, read


def with_cells(cells):
    return "lon\tlat\tp\tq\n" + "".join(f"1.5\t2\t{cell}\ttext\n" for cell in cells)


@pytest.mark.parametrize(
    "content",
    [
        with_cells(["plain", "['a', 'b']"]),
        with_cells(["[]"] * 70_000 + ["[1, 2]"]),
        json.dumps([{"lon": 1, "lat": 2, "p": ["a", "b"]}]),
        json.dumps([{"lon": 1, "lat": 2, "p": [1, None, "a"]}]),
        parquet({"lon": [1.0], "lat": [2.0], "p": [["a"]]}),
    ],
    ids=range(5),
)
def test_lists_that_become_text_point_to_contains(content):
    (warning,) = read(content).warnings
    assert "lists in 'p' are" in warning
    assert "contains" in warning


@pytest.mark.parametrize("marked", ["1,200", "1,234,567.5", "1 200", "1'200", "12,34,567", "1.234.567", "2,5"])
def test_numbers_with_separators_stay_text_with_a_warning(marked):
    upload = read(with_cells(["7", "NA", marked]))
    assert properties(upload.table)["p"] == ["7", "NA", marked]
    assert "numbers in 'p' are" in upload.warnings[0]
    assert marked in upload.warnings[0]


@pytest.mark.parametrize(
    "cells", [["[citation needed]"], ["01234", "1,200"], ["1,200", "many"], ["01.02.2024"], ["22 33 44 55"], ["NA"]]
)
def test_other_text_gets_no_warning(cells):
    assert read(with_cells(cells)).warnings == []
