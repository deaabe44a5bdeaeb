import pytest

from tests.app.ingest.uploads import points, properties, read, refusal
from tests.app.ingest.writers import gis_parts, zipped


def parts(text="Mølle", encoding="UTF-8", without=()):
    files = gis_parts("shp", {"places": {"año": [text], "geometry": ["POINT (10.5 59.5)"]}}, encoding=encoding)
    return {name: content for name, content in files.items() if name[-3:] not in without}


def recoded(text, encoding):
    """With no .cpg, as older programs write it."""
    files = gis_parts("shp", {"places": {"name": ["?" * 80], "geometry": ["POINT (10.5 59.5)"]}})
    table = files["places.dbf"].replace(b"?" * 80, text.encode(encoding).ljust(80))
    return zipped(files | {"places.dbf": table, "places.cpg": b""})


def test_the_parts_may_be_in_a_folder_and_in_capitals():
    files = {f"data/{name.upper()}": content for name, content in parts().items()}
    upload = read(zipped({"__MACOSX/data/._places.shp": b"\0\5", "README.txt": "x,y\n1,2\n", **files}))
    assert (properties(upload.table), upload.table.metric, upload.warnings) == ({"año": ["Mølle"]}, "haversine", [])


def test_only_the_shp_is_needed():
    assert points(zipped(parts(without=["shx"]))) == [[10.5, 59.5]]
    assert "no .dbf" in read(zipped(parts(without=["dbf"]))).warnings[0]


@pytest.mark.parametrize("part", ["shp", "dbf", "prj"])
def test_a_part_alone_is_told_to_come_in_a_zip(part):
    assert "zip " in refusal(parts()[f"places.{part}"]).partition("Send")[0]


def test_utf8_needs_no_cpg():
    upload = read(zipped(parts(without=["cpg"])))
    assert (properties(upload.table), upload.warnings) == ({"año": ["Mølle"]}, [])


def test_a_code_page_is_guessed_with_a_warning_or_given():
    upload = read(recoded("Tromsø sentrum", "cp1252"))
    assert (properties(upload.table), "guess" in upload.warnings[0]) == ({"name": ["Tromsø sentrum"]}, True)
    assert properties(read(recoded("札幌市", "cp932"), encoding="shift_jis").table) == {"name": ["札幌市"]}


def test_a_wrong_cpg_is_overridden_by_encoding():
    files = parts()
    content = zipped(files | {"places.dbf": files["places.dbf"].replace("Mølle".encode(), b"M\xf8lle ")})
    assert "encoding" in refusal(content)
    assert list(properties(read(content, encoding="cp1252").table).values()) == [["Mølle"]]
