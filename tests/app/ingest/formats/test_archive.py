import gzip
import zipfile

import pytest

from nearfar.app.errors import TooLargeError
from nearfar.app.ingest import FileOptions, UploadLimits, read_file
from tests.app.ingest.uploads import LIMITS, parquet, points, read, refusal, workbook
from tests.app.ingest.writers import gis_file, zipped

TABLE = "x,y\n1,2\n"


@pytest.mark.parametrize(
    "member",
    [TABLE, gzip.compress(TABLE.encode()), parquet({"x": [1], "y": [2]}), workbook(a=[[1, 2]]), zipped({"a": TABLE})],
    ids=["csv", "gzip", "parquet", "xlsx", "zip"],
)
def test_a_zip_may_hold_any_file_beside_its_documents(member):
    upload = read(
        zipped({"LICENSE": "Free", "~$a.xlsx": "\5", "data/": "", "data/points": member, "about.pdf": "%PDF-"})
    )
    assert (upload.table.points.tolist(), upload.warnings) == ([[1, 2]], [])


def test_the_first_member_with_points_is_read_unless_another_is_named():
    content = zipped({"codes.csv": "a,b\nc,d\n", "in/homes.csv": TABLE, "in/shops.csv": "x,y,e,n\n3,4,5,6\n"})
    assert read(content).warnings[0].startswith("Read the member 'in/homes.csv', and left out 'in/shops.csv'.")
    assert [points(content, layer=name) for name in ("in/shops.csv", "shops.csv", "Shops")] == [[[3, 4]]] * 3
    assert points(content, columns="e,n") == [[5, 6]]
    assert "'in/shops.csv'" in refusal(content, layer="farms")


def test_layer_reaches_into_a_member():
    member = gis_file("gpkg", homes={"geometry": ["POINT (1 2)"]}, shops={"geometry": ["POINT (3 4)"]})
    assert points(zipped({"shops.gpkg": member}), layer="shops") == [[3, 4]]
    assert points(zipped({"a.csv": TABLE, "b.gpkg": member}), layer="b.gpkg/shops") == [[3, 4]]
    assert "'a.csv'" in refusal(zipped({"a.csv": TABLE}), layer="shops")
    assert "no layers" in refusal(TABLE, layer="shops")


def test_a_members_name_never_becomes_a_path(tmp_path):
    (folder := tmp_path / "a" / "b").mkdir(parents=True)
    (folder / "body").write_bytes(zipped({"../../escaped.csv": TABLE}))
    assert len(read_file(folder / "body", FileOptions(), LIMITS).table) == 1
    assert not list(tmp_path.rglob("escaped*"))


def with_flag(content, flag):
    start = content.index(b"PK\1\2") + 8
    return content[:start] + bytes([flag]) + content[start + 1 :]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({}), "no data"),
        (zipped({"map.png": "a"}), "'map.png'"),
        (zipped({"scan.ply": "ply\nformat ascii 1.0\n"}), "PLY"),
        (zipped({"a.gdb/a00000001.gdbtable": "a"}), "geodatabase"),
        (zipped({"word/document.xml": "a"}), "Word"),
        (zipped({"a.csv": TABLE})[:-9], "cut short"),
        (zipped({"a.csv": TABLE}, zipfile.ZIP_STORED).replace(b"1,2", b"1,3"), "damaged"),
        (zipped({"a.csv": TABLE}, zipfile.ZIP_BZIP2), "Deflate"),
        (with_flag(zipped({"a.csv": TABLE}), 1), "password"),
    ],
)
def test_an_archive_that_cannot_be_read_says_why(content, message):
    assert message in refusal(content)


def test_members_share_the_limit_on_bytes_at_any_depth():
    prose, limits = "a,b\n" * 100_000, UploadLimits(max_bytes=1 << 20)
    for member in prose, gzip.compress(prose.encode()), zipped({"a": prose}):
        content = zipped({str(number): member for number in range(3)})
        assert "limit" in refusal(content, TooLargeError, limits=limits)


def test_archives_do_not_nest_without_end():
    content = TABLE
    for _ in range(70):
        content = zipped({"a": content})
    assert "64 members" in refusal(content, TooLargeError)


def test_a_member_is_chosen_by_its_cells_and_not_by_a_name_such_as_position():
    assert points(zipped({"staff.csv": "name,position\nAnn,Cook\n", "sites.csv": "wkt\nPOINT (5 6)\n"})) == [[5, 6]]


def test_a_member_with_no_rows_does_not_hide_the_format_of_another():
    message = refusal(zipped({"a.tab": "!table\n!version 300\n", "a.id": "a\n"}))
    assert message.startswith("The zip archive holds 'a.tab'. The file is a MapInfo")
