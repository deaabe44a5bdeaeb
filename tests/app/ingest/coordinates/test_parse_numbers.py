import pytest

from tests.app.ingest.uploads import points, read, refusal


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("+1.5\t-.5e1", [[1.5, -5]]),
        (" 1.5 \t\xa0−2", [[1.5, -2]]),
        ("１２．５\t－３", [[12.5, -3]]),
        ("1,5\t2,250", [[1.5, 2.25]]),
        ("1,5\t2.5", [[1.5, 2.5]]),
        ("359.452,9\t5.703.142", [[359452.9, 5703142]]),
        ("359.452\t5.703.142", [[359452, 5703142]]),
        ("359,452\t5,703,142.5", [[359452, 5703142.5]]),
        ("359 452,9\t5'703'142", [[359452.9, 5703142]]),
        ("359 452,903\t12 000", [[359452.903, 12000]]),
        ("1.234\t2.345", [[1.234, 2.345]]),
        ("0,123\t1,234", [[0.123, 1.234]]),
    ],
)
def test_the_columns_together_determine_the_notation(rows, expected):
    assert points(f"x\ty\n{rows}\n") == expected


@pytest.mark.parametrize(
    ("rows", "cell"), [("1,234\t2,345", "1,234"), ("1,5\t2.345", "2.345"), ("1.5\t2,345", "2,345")]
)
def test_a_mark_that_could_mean_either_is_refused(rows, cell):
    assert f"(line 2) has '{cell}'" in refusal(f"x\ty\n{rows}\n")


def test_dots_that_may_set_off_thousands_beside_semicolons_are_pointed_out():
    assert "thousands" in read("x;y\n155.000;463.000\n").warnings[0]
    assert read("x;y\n155.000;463.25\n").warnings == []


def test_degrees_and_semicolons_make_a_comma_decimal():
    assert points('lon,lat\n"1,234","2,345"\n') == points("x;y\n1,234;2,345\n") == [[1.234, 2.345]]


@pytest.mark.parametrize("cell", ["48.856.614", "12abc", "0x10", "1_000", "inf", "true", "1,2,3", "1²"])
def test_what_is_not_a_number_is_never_read_as_one(cell):
    assert "Data row 1 (line 3)" in refusal(f"lat\tlon\n1\t2\n{cell}\t2\n")


@pytest.mark.parametrize("cell", ["", " ", "N/A", "NA", "null", "NaN", "-", "#N/A", "\\N"])
def test_a_blank_coordinate_skips_the_row(cell):
    upload = read(f"x,y\n1,2\n{cell},4\n")
    assert (len(upload.table), upload.skipped) == (1, 1)


@pytest.mark.parametrize("row", ["12.5mm;-20mm", "12,5 mm;-20 mm", "12.5mil;-20", "12.5 mE;-20 mN", "12.5um;-20µm"])
def test_flat_coordinates_may_have_a_unit(row):
    assert points(f"Mid X;Mid Y\n{row}\n") == [[12.5, -20]]


def test_mixed_units_are_refused():
    assert "'mil', 'mm'" in refusal("x,y\n1mm,2mm\n3mil,4mil\n")
