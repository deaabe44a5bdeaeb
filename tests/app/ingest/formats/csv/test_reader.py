import csv
import io
import random

import pytest

from tests.app.ingest.uploads import contents, points, properties, read, refusal

CLEAN = "name,lat,lon\nSaint Malo,48.65,-2.01\nBern,46.95,7.45\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n  \n"),
        CLEAN.replace("lon\n", "lon\n\n").rstrip(),
        CLEAN.replace("1\n", "1,\n"),
        "sep=:\n" + CLEAN.replace(",", ":"),
        "\n\n" + CLEAN,
        "Towns, 2024\nSource: a survey; see the notes,,\n,,\n" + CLEAN,
        "Columns: name, lat, lon\n" + CLEAN,
        '# the lat and lon of towns\n# "draft\n' + CLEAN,
        "# " + CLEAN,
        'name lat lon\n"Saint Malo" 48.65 -2.01\nBern 46.95 7.45\n',
        '# name          lat    lon\n  "Saint Malo"  48.65  -2.01 \n  Bern\t46.95   7.45\n',
        '"name", "lat", "lon"\n"Saint Malo", "48.65", "-2.01"\n"Bern", "46.95", "7.45"\n',
    ],
)
def test_a_file_as_people_save_it_gives_the_same_dataset(content):
    assert contents(read(content).table) == contents(read(CLEAN).table)


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4",
        "1.5 2\n3 4\n",
        "  1.5   2\n  3.0   4\n",
        "1,5;2\n3;4\n",
        "1,5 2\n3,0 4\n",
        "My points,\n,\n1.5,2\n3,4\n",
    ],
)
def test_a_table_of_numbers_is_all_coordinates(content):
    upload = read(content)
    assert (upload.table.points.tolist(), upload.skipped) == ([[1.5, 2], [3, 4]], 0)


def test_one_column_of_numbers_is_a_line():
    assert points("1.5\n3\n") == points("x\n1.5\n3\n") == points("x\n1,5\n3,0\n") == [[1.5], [3]]


def test_a_first_row_of_data_is_not_taken_for_a_header():
    assert len(points("Paris,2.35,48.85\nBern,7.45,46.95\n", columns="1,2")) == 2
    assert read("Nowhere,,\nBern,7.45,46.95\n", columns="1,2").skipped == 1
    assert read("N/A,N/A\n1,2\n").skipped == 1
    assert len(points("a,b,1,2\nN,E,3,4\nc,d,5,6\n", columns="2,3")) == 3


def test_a_header_of_column_numbers_does_not_pass_in_silence():
    assert "header" in read("0,1\n0.5,0.25\n").warnings[0]
    assert "Set columns" in refusal(",0,1\n0,0.5,0.25\n")
    assert points(",0,1\n0,0.5,0.25\n", columns="0,1") == [[0.5, 0.25]]


def test_a_row_of_units_is_skipped():
    assert points("latitude,longitude\ndegrees_north,degrees_east\n1,2\n") == [[2, 1]]


def test_short_rows_end_in_empty_cells():
    upload = read("x,y,a,b\n1,2,p\n3,4\n5\n6,7,q,r\n")
    assert properties(upload.table) == {"a": ["p", None, "q"], "b": [None, None, "r"]}
    assert upload.skipped == 1


def test_a_row_with_too_many_cells_is_never_read_shifted():
    content = "name,x,y\n" + "a,1,2\n" * 400 + "Smith,3,4,5\n"
    assert "(line 402) has more cells" in refusal(content)
    assert read(content, skip_invalid=True).skipped == 1


def test_decimal_commas_without_quotes_are_refused():
    assert "more cells" in refusal("lat,lon\n48,85,2,35\n46,95,7,45\n")


def test_a_gap_in_aligned_columns_is_never_read_shifted():
    assert "Data row 1" in refusal("n  x  y  depth\n1  2  3  4\n   6  7  8\n9  1  2  3\n")
    assert "shifted" in refusal("Station name lat lon height\nBern 46.9 7.4 54\n")


@pytest.mark.parametrize(
    "notes",
    [['"open', "b", "c"], ['"open', "b", '"again'], ['5" pipe', '"Big" Joe', "c"], ["a", "b", '"cut sho']],
)
def test_a_stray_quote_swallows_no_row(notes):
    content = "x,y,note\n" + "".join(f"1,2,{note}\n" for note in notes)
    assert properties(read(content).table) == {"note": notes}


def test_rows_between_two_ditto_marks_are_not_lost_in_silence():
    upload = read('x,y,note\n1,2,a\n3,4,"\n5,6,b\n7,8,"\n')
    assert "quote" in upload.warnings[0]


def test_quotes_may_be_escaped_with_a_backslash():
    assert properties(read('n,x,y\n"a \\"b\\", c",1,2\n').table) == {"n": ['a "b", c']}


def test_a_cell_may_be_longer_than_a_block():
    long = "word,\n" * 400_000
    assert properties(read(f'x,y,n\n1,2,"{long}"\n3,4,b\n').table) == {"n": [long, "b"]}


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " "])
def test_whatever_the_csv_module_writes_is_read_back(delimiter, ragged):
    rng = random.Random(3)
    for _ in range(15):
        notes = ["a" + "".join(rng.choices(',;\t| "\n\r\\é1', k=rng.randrange(6))) + "z" for _ in range(6)]
        rows = [[note, rng.random(), rng.random(), "end"] for note in notes]
        if ragged and delimiter != " ":
            rows[3].pop()
        output = io.StringIO()
        csv.writer(output, delimiter=delimiter).writerows([["note", "x", "y", "last"], *rows])
        table = read(output.getvalue()).table
        assert (properties(table)["note"], table.points.tolist()) == (notes, [row[1:3] for row in rows])


@pytest.mark.parametrize("first", ["PAR1", "[name]", "PK", "sep"])
def test_a_first_heading_does_not_pass_for_another_format(first):
    assert points(f"{first},x,y\na,1,2\n") == [[1, 2]]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("floor,lon,lat,wkt\n", {"columns": "lon,lat,floor"}),
        ("z,x,y,wkt\n", {"crs": "EPSG:27700"}),
        ("z,X_WGS84,Y_WGS84,wkt\n", {}),
        ("E,N,size,wkt\n", {}),
    ],
)
def test_a_column_that_is_named_as_an_axis_but_gives_none_keeps_its_text(content, options):
    table = read(content + "007,1,2,POINT (1 2)\nunknown,3,4,POINT (3 4)\n", **options).table
    assert next(iter(properties(table).values())) == ["007", "unknown"]


def test_a_comment_with_too_few_cells_is_a_row_with_no_point():
    upload = read("lat,lon,name\n1,2,a\n# Day two\n3,4,b\n# Checked, twice\n")
    assert (upload.table.points.tolist(), upload.skipped, len(upload.warnings)) == ([[2, 1], [4, 3]], 2, 1)
    assert points("name,x,y,note\nMill,1,2,a\n# 5 Quay,3,4\n") == [[1, 2], [3, 4]]
