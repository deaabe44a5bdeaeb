import datetime
import gzip
import io
import zipfile

import openpyxl
import pytest

from nearfar.app.ingest.child.cell_details import zero_padded
from tests.app.ingest.uploads import ids, points, properties, read, refusal, workbook
from tests.app.ingest.writers import ods, xls, zipped


def test_the_sheet_with_coordinates_is_read_from_under_its_title():
    towns = [
        [],
        [None, "Towns, 2024"],
        [None, "id", "Breite", "Länge", "zip", "since", "open", "note"],
        [None, 7, 48.5, "2,25", "01234", datetime.date(2024, 1, 2), True, 'two\n"lines"'],
        [],
        [None, 8, None, None],
        [None, 9, 0.1, 1e-7, 75001],
    ]
    upload = read(gzip.compress(workbook(about=[["Notes"], ["None so far"]], empty=[], towns=towns)))
    assert upload.table.points.tolist() == [[2.25, 48.5], [1e-7, 0.1]]
    assert (ids(upload.table), upload.skipped) == (["7", "9"], 1)
    assert properties(upload.table) == {
        "zip": ["01234", "75001"],
        "since": ["2024-01-02", None],
        "open": [True, None],
        "note": ['two\n"lines"', None],
    }
    assert upload.warnings[-1].startswith("Read the sheet 'towns', and left out 'about'.")


def test_a_table_of_numbers_may_start_anywhere():
    assert read(workbook(a=[[], [None, None, 1, 2], [None, None, 3, 4]])).table.points.tolist() == [
        [1, 2],
        [3, 4],
    ]


def test_a_bad_cell_is_named_by_its_row_in_the_sheet():
    rows = [[], ["x", "y", "n"], [1, 2, "a\r\nb"], [], [3, "oops"]]
    assert "Data row 1 (row 5 of the sheet)" in refusal(workbook(a=rows))


def xlsx(rows):
    """Cells are as for `ods`, and a tuple may also give a number format."""
    book, output = openpyxl.Workbook(), io.BytesIO()
    for row, values in enumerate(rows, 3):
        for column, value in enumerate(values, 2):
            value, shown = value if isinstance(value, tuple) else (value, "General")
            book.active.cell(row, column, value).number_format = shown if isinstance(shown, str) else "0" * shown
    book.save(output)
    return output.getvalue()


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_cells_keep_the_zeros_that_their_format_shows(write):
    rows = [["id", "lon", "lat", "zip"], [(7, 4), (5, 3), (59.25, 2), (150, 5)], [(12345, 4), 1, 2, "Å1"]]
    table = read(write(rows)).table
    assert (table.points.tolist(), ids(table)) == ([[5, 59.25], [1, 2]], ["0007", "12345"])
    assert properties(table) == {"zip": ["00150", "Å1"]}


def test_only_formats_of_codes_change_a_cell():
    shown = {r"000\-0000": "000-0150", '"A"00000;@': "A00150", "[$-409]00000": "00150"}
    shown |= dict.fromkeys(["0", "0000.00", "#,##0", '0000" kg"', "00%"], 150)
    rows = [["x", "y", *(f"p{number}" for number in range(len(shown)))], [1, 2, *((150, code) for code in shown)]]
    assert [values[0] for values in properties(read(xlsx(rows)).table).values()] == list(shown.values())


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_formulas_that_were_never_computed_are_named(write):
    assert "2 formulas with no saved value" in refusal(write([["n", "lon", "lat"], ["a", "=1+1", "=2+2"]]))
    assert "1 formula with" in read(write([["x", "y", "n"], [1, 2, "=1+1"]])).warnings[-1]


@pytest.mark.parametrize(("value", "warned"), [(b"2", False), (b"0", True)])
def test_a_saved_value_counts_unless_it_is_a_placeholder(value, warned):
    with zipfile.ZipFile(io.BytesIO(xlsx([["x", "y"], [1, "=1+1"]]))) as book:
        parts = {name: book.read(name).replace(b"<v />", b"<v>%b</v>" % value) for name in book.namelist()}
    upload = read(zipped(parts))
    assert (upload.table.points.tolist(), bool(upload.warnings)) == ([[1, int(value)]], warned)


def test_layer_names_the_sheet():
    content = workbook(homes=[["x", "y"], [1, 2]], shops=[[3, 4]])
    assert points(content, layer="Shops") == [[3, 4]]
    assert "'homes', 'shops'" in refusal(content, layer="farms")


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_a_cut_workbook_is_called_damaged(write):
    content = write([[1, 2]])
    assert "cut short" in refusal(content[: len(content) // 3])


def test_a_sheet_with_points_in_cells_is_read_before_one_of_notes():
    assert points(workbook(about=[["field", "meaning"], ["wkt", "Site"]], sites=[["wkt"], ["POINT (5 6)"]])) == [[5, 6]]


def test_a_format_with_a_condition_pads_each_number_by_its_own_section():
    padded = [zero_padded(value, "[<=99999]00000;00000\\-0000") for value in (150, 99999, 1501234)]
    assert padded == ["00150", "99999", "00150-1234"]
