import codecs

import pytest

from tests.app.ingest.uploads import properties, read, refusal


def cities(*names):
    return "name,x,y\n" + "".join(f"{name},{row},2\n" for row, name in enumerate(names))


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_byte_order_mark(encoding, mark):
    upload = read((mark + cities("Zürich", "東京")).encode(encoding))
    assert properties(upload.table) == {"name": ["Zürich", "東京"]}
    assert bool(upload.warnings) == (not mark and encoding != "utf-8")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Café"]),
        ("cp1252", ["Malmö", "Tromsø", "A Coruña", "Joe’s – €5"]),
        ("cp1250", ["Łódź", "Kraków", "Gdańsk", "Wrocław"]),
        ("cp1251", ["Москва", "Казань"]),
        ("cp1253", ["Αθήνα", "Πάτρα"]),
        ("cp850", ["Zürich", "Köln", "München"]),
        ("cp932", ["札幌市", "さっぽろし", "ソフト　ｾﾝﾀｰ"]),
        ("euc-jp", ["横浜市", "鹿児島", "金沢", "奈良", "松本", "那覇", "千葉"]),
        ("gbk", ["北京", "上海"]),
        ("cp949", ["서울", "부산"]),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_reported(encoding, names):
    upload = read(cities(*names).encode(encoding))
    assert properties(upload.table) == {"name": names}
    assert "guess" in upload.warnings[0]


def test_one_accent_far_down_a_file_is_found():
    table = read(cities(*["plain"] * 100_000, "Nîmes").encode("cp1252")).table
    assert table.properties["name"][-1].as_py() == "Nîmes"


def test_a_given_encoding_is_used_without_a_warning():
    upload = read(cities("Muğla").encode("cp1254"), encoding="windows-1254")
    assert (properties(upload.table), upload.warnings) == ({"name": ["Muğla"]}, [])


def test_a_byte_order_mark_outranks_a_given_encoding():
    upload = read(codecs.BOM_UTF8 + cities("Zürich").encode(), encoding="latin1")
    assert properties(upload.table) == {"name": ["Zürich"]}
    assert "byte-order mark" in upload.warnings[0]


def test_mixed_encodings_are_refused_rather_than_garbled():
    assert "Line 4" in refusal(cities("Zürich", "Köln").encode() + "Nîmes,5,6\n".encode("cp1252"))


def test_a_wrong_encoding_names_the_line():
    assert "Line 3" in refusal(cities("Bern", "Zürich").encode("cp1252"), encoding="utf-8")


@pytest.mark.parametrize("encoding", ["klingon", "zlib", "rot13", "unicode_escape", "idna", "", "a\0", "\ud800"])
def test_only_text_encodings_are_taken(encoding):
    assert "not a known text encoding" in refusal(cities("Bern"), encoding=encoding)


def test_a_dos_end_of_file_mark_is_no_row():
    assert read(cities("Bern") + "\x1a").skipped == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-32-be"])
@pytest.mark.parametrize("row", ["\ufeff{},1,2\n", '\ufeff"{}",1,2\r\n', '"\ufeff{}",1,2\n', "\ufeff\ufeff{},1,2\r"])
def test_a_byte_order_mark_on_every_line_is_left_out(encoding, row):
    table = read(("\ufeffid,x,y\n" + row.format("A") + row.format("B")).encode(encoding)).table
    assert table.ids.to_pylist() == ["A", "B"]


def test_a_byte_order_mark_at_the_start_of_a_block_is_left_out(monkeypatch):
    monkeypatch.setattr("nearfar.app.ingest.formats.encodings._BLOCK_BYTES", 1)
    assert read("id,x,y\n\ufeffA,1,2\n\ufeff\ufeffB\ufeffC,1,2\n").table.ids.to_pylist() == ["A", "B\ufeffC"]
