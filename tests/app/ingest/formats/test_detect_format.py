import gzip

import pytest

from tests.app.ingest.uploads import refusal


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (b" \r\n\n", "no rows"),
        (gzip.compress(b"x,y\n1,2\n")[:-3], "cut short"),
        (bytes(range(256)), "not in a format"),
        (b"<?xml version='1.0'?><kml/>", "XML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
    ],
)
def test_what_is_not_a_table_is_called_what_it_is(content, message):
    assert message in refusal(content)
