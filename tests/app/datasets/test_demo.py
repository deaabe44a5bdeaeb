import pytest

from nearfar.app.datasets.demo import demo_table
from tests.app.ingest.uploads import ids


def test_the_demo_has_the_airports_of_the_world():
    demo = demo_table()
    row = ids(demo).index("LFPG")
    assert demo.metric == "haversine"
    assert demo.points[row].tolist() == pytest.approx([2.55, 49.01], abs=0.02)
    assert (demo.properties["iata"][row].as_py(), demo.properties["country"][row].as_py()) == ("CDG", "FR")
