import gzip

from nearfar.app.errors import TooLargeError
from tests.app.ingest.uploads import read, refusal


def test_gzip_may_have_several_members_and_layers():
    members = gzip.compress(b"x,y\n1,2\n") + gzip.compress(b"3,4\n")
    assert read(gzip.compress(members)).table.points.tolist() == [[1, 2], [3, 4]]


def test_a_gzip_bomb_is_refused_long_before_it_reaches_the_limit():
    # Inflating all of it would end in an error about the damaged tail instead.
    bomb = gzip.compress(b"0" * (1 << 20)) * 100 + b"damage" * 2_000_000
    assert "limit" in refusal(bomb, TooLargeError)
