import pyarrow as pa
import pytest

from nearfar.app.ingest.table.properties import deduplicate_names
from tests.app.ingest.uploads import properties, read


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1", "-20", ""], [1, -20, None]),
        (["9223372036854775807", " 1 "], [2**63 - 1, 1]),
        (["1", "NA"], [1, None]),
        (["1", "2.5", "1e-3", ".5"], [1.0, 2.5, 0.001, 0.5]),
        (["TRUE", "false"], [True, False]),
    ],
)
def test_properties_take_the_narrowest_type_that_fits_every_cell(cells, values):
    column = read("x,y,p\n" + "".join(f"1,2,{cell}\n" for cell in cells)).table.properties["p"]
    assert column.equals(pa.array(values))


@pytest.mark.parametrize(
    "cells",
    [
        ["NA", "FR"],
        ["NA", "null"],
        ["01234", "75001"],
        ["+4930123", "1"],
        ["12E3", "1"],
        ["0x1F", "1"],
        ["-01", "1"],
        ["00.5", "1"],
        ["1.", "2."],
        ["1-2", "1/2"],
        ["1.2.3", "1"],
        ["9223372036854775808", "1"],
        ["12345678901234567890", "1.5"],
        ["1.0e999", "1"],
        ["1,234", "1,5"],
        ["2024-01-02", "2024-01-03T04:05"],
        ["a", " padded "],
        ["1"] * 100 + ["late text"],
    ],
)
def test_text_stays_as_typed(cells):
    table = read("x,y,p\n" + "".join(f'1.5,2,"{cell}"\n' for cell in cells)).table
    assert properties(table) == {"p": cells}


def test_properties_follow_the_decimal_mark_of_the_coordinates():
    assert properties(read("x;y;a;b;c\n1,5;2;1.234,5;1.234;0.25\n").table) == {
        "a": [1234.5],
        "b": ["1.234"],
        "c": [0.25],
    }
    assert properties(read("x;y;a;b\n1.5;2;1,234;1.234\n").table) == {"a": ["1,234"], "b": [1.234]}


def test_every_column_gets_a_name_of_its_own():
    table = read(",a,a,a_2,x,y,\nrow,1,2,3,0,0,\n").table
    assert properties(table) == {"0": ["row"], "a": [1], "a_3": [2], "a_2": [3]}


def test_repeated_names_are_numbered_around_those_that_are_taken():
    assert deduplicate_names(["a", "a", "a_3", "a", "a_3"]) == ["a", "a_2", "a_3", "a_4", "a_3_2"]
