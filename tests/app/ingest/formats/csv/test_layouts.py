import pytest

from tests.app.ingest.uploads import ids, points, properties, read, refusal


def tsplib(weights, nodes, end="EOF\n"):
    keywords = f"NAME: a\nCOMMENT : x and y, 2 towns\nDIMENSION: 2\nEDGE_WEIGHT_TYPE : {weights}\n"
    return f"{keywords}NODE_COORD_SECTION\n{nodes}{end}"


@pytest.mark.parametrize("end", ["", "EOF", " EOF\n\n", "DEMAND_SECTION\n1 0\n2 7\nDEPOT_SECTION\n1\n-1\nEOF\n"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_tsplib_gives_its_nodes_and_their_numbers(end, line_end):
    upload = read(tsplib("EUC_2D", " 1  1.5e+02 20\n 2 3 4\n", end).replace("\n", line_end))
    assert (upload.table.points.tolist(), ids(upload.table)) == ([[150, 20], [3, 4]], ["1", "2"])
    assert (upload.table.metric, upload.skipped, upload.table.properties) == ("l2", 0, {})


@pytest.mark.parametrize(
    ("weights", "node", "metric", "point"),
    [
        ("EUC_3D", "1 2 3", "l2", [1, 2, 3]),
        ("MAN_2D", "1 2", "l1", [1, 2]),
        ("MAX_2D", "1 2", "linf", [1, 2]),
        ("GEO", "38.24 -20.45", "haversine", [-20.75, 38.4]),
        ("GEOM", "38.24 -20.45", "haversine", [-20.45, 38.24]),
    ],
)
def test_tsplib_names_the_metric(weights, node, metric, point):
    table = read(tsplib(weights, f"1 {node}\n")).table
    assert (table.metric, table.points.tolist()) == (metric, [pytest.approx(point)])


def test_tsplib_distances_of_another_kind_are_pointed_out():
    assert "ATT" in read(tsplib("ATT", "1 2 3\n")).warnings[0]
    assert "TSPLIB" in refusal("DIMENSION: 2\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_SECTION\n0 1\n1 0\n")


GGA = "$GNGGA,120001,3330.000,S,07030.000,W,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
RMC = "$GPRMC,120001,A,3330.000,S,07030.000,W,1.5,84.4,010126,,*6A\r\n"
GSV = "$GPGSV,2,1,08,01,40,083,46,02,17,308,41*75\r\n"


@pytest.mark.parametrize(
    "log", [GGA, RMC, "0,W,1*4\r\n" + GSV + RMC + GGA + GSV, "$GPGLL,3330.000,S,07030.000,W,120001,A*1D\n"]
)
def test_an_nmea_log_gives_one_point_for_each_fix(log):
    upload = read(log)
    assert (upload.table.metric, upload.table.points.tolist()) == ("haversine", [[-70.5, -33.5]])
    assert properties(upload.table)["time"] == [120001]
    assert "NMEA" in upload.warnings[0]


def test_an_nmea_sentence_without_a_fix_is_skipped_and_a_bad_one_has_its_line():
    assert read("$GPGGA,120000,,,,,0,00,,,M,,M,,*66\r\n" + GGA).skipped == 1
    assert "(line 41)" in refusal((GGA + GSV) * 20 + GGA.replace("3330", "3390"))


@pytest.mark.parametrize("comment", ["", "water, 3 atoms", "E = -76.4"])
def test_a_molecule_gives_its_atoms(comment):
    table = read(f"2\n{comment}\nO  0.0 0.0 0.1\nH  0.0 0.75 -0.5\n").table
    assert (table.points.tolist(), properties(table)) == ([[0, 0, 0.1], [0, 0.75, -0.5]], {"element": ["O", "H"]})


def test_a_scan_that_starts_with_its_count_has_three_coordinates():
    table = read("2\n1.5 2.5 0.25 -900 200\n1.0 2.0 3.0 -800 10\n").table
    assert (table.points.tolist(), len(table.properties)) == ([[1.5, 2.5, 0.25], [1, 2, 3]], 2)


@pytest.mark.parametrize("mark", ["#", "##", "//", "%"])
def test_comments_around_a_table_with_spaces_are_not_rows(mark):
    upload = read(f"{mark} Unit = mm, Angle = deg.\n{mark} Ref PosX PosY\nC1  1.5  -2\nR1  3  4\n{mark} The end\n\n")
    assert (upload.table.points.tolist(), upload.skipped) == ([[1.5, -2], [3, 4]], 0)
    assert properties(upload.table) == {"Ref": ["C1", "R1"]}


def test_a_comment_between_rows_is_a_row_with_no_point():
    assert read("x y\n1 2\n# the second day\n3 4\n>\n5 6\n").skipped == 2
    assert points("colour x y\n#ff0000 1 2\n") == [[1, 2]]


def test_sentences_under_a_header_keep_its_names():
    table = read("kind,utc,lat,ns,lon,ew\n" + "$GPGGA,120001,3330.000,S,07030.000,W\n" * 3).table
    assert (table.points[0].tolist(), list(table.properties)) == ([-70.5, -33.5], ["kind", "utc"])
