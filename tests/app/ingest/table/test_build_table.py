import pyarrow as pa
import pytest

from tests.app.ingest.uploads import ids, properties, read, refusal


def test_row_numbers_count_skipped_rows_but_not_blank_lines():
    upload = read("x,y\n1,2\n\nN/A,\n\n5,6\n")
    assert (ids(upload.table), upload.skipped) == (["0", "2"], 1)
    assert "1 row with no point" in upload.warnings[0]


def test_an_invalid_row_is_named_or_skipped():
    content = 'Title\n\nlat,lon,note\n1,2,"two\nlines"\n95,2,\nabc,2,\n3,4,\n'
    assert "Data row 1 (line 6)" in refusal(content)
    upload = read(content, skip_invalid=True)
    assert (ids(upload.table), upload.skipped) == (["0", "3"], 2)
    assert "2 rows with invalid" in upload.warnings[-1]


def test_a_row_far_down_is_named_by_its_line():
    assert "Data row 5000 (line 5002)" in refusal("x,y\n" + "1,2\n" * 5000 + "1,oops\n")


def test_a_file_with_no_point_lists_its_columns():
    assert "'name', 'lat', 'lon'" in refusal("name,lat,lon\na,,\n")
    assert "'name', 'lat', 'lon'" in refusal("name,lat,lon\n")


def test_a_skipped_row_has_no_say_in_a_propertys_type():
    assert properties(read("x,y,depth\n,,metres\n1,2,3\n").table) == {"depth": [3]}


def test_a_row_of_totals_is_pointed_out():
    assert "total" in read("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n").warnings[0]


def test_a_column_called_id_gives_the_ids_as_typed():
    table = read("x,y,Id\n1,2,007\n,,007\n3,4,1.50\n").table
    assert (ids(table), table.properties) == (["007", "1.50"], {})


@pytest.mark.parametrize(("second", "message"), [("a", "repeats the id 'a'"), ("", "has no id")])
def test_unfit_ids_stay_a_property_unless_they_were_asked_for(second, message):
    content = f"id,x,y\na,1,2\n{second},3,4\n"
    upload = read(content)
    assert (ids(upload.table), list(upload.table.properties)) == (["0", "1"], ["id"])
    assert message in upload.warnings[0]
    assert message in refusal(content, id_column="id")


def test_id_column_takes_the_place_of_id():
    table = read("id,code,x,y\n1,a,1,2\n", id_column="code").table
    assert (ids(table), properties(table)) == (["a"], {"id": [1]})


def test_id_column_is_no_coordinate_of_a_table_of_numbers():
    table = read("07,1,2\n08,3,4\n", id_column="0").table
    assert (ids(table), table.points.tolist()) == (["07", "08"], [[1, 2], [3, 4]])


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
def test_properties_take_the_type_that_every_cell_spells(cells, values):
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
