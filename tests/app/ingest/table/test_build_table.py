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


def test_a_skipped_row_does_not_affect_a_propertys_type():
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
