import datetime
import gzip
import io
import zipfile

from tests.app.ingest.uploads import ids, properties, read, refusal, workbook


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
    assert "Read the sheet 'towns', and left out 'about'." in upload.warnings


def test_a_table_of_numbers_may_start_anywhere():
    assert read(workbook(a=[[], [None, None, 1, 2], [None, None, 3, 4]])).table.points.tolist() == [
        [1, 2],
        [3, 4],
    ]


def test_a_bad_cell_is_named_by_its_row_in_the_sheet():
    rows = [[], ["x", "y", "n"], [1, 2, "a\r\nb"], [], [3, "oops"]]
    assert "Data row 1 (row 5 of the sheet)" in refusal(workbook(a=rows))


def test_other_archives_and_cut_workbooks_are_called_what_they_are():
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        archive.writestr("towns.shp", "")
    assert "zip archive of 'towns.shp'" in refusal(output.getvalue())
    assert "cut short" in refusal(workbook(a=[[1, 2]])[:-30])
