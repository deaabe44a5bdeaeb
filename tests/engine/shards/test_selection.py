import numpy as np
import pytest

from nearfar import Budget
from nearfar.engine.shards import selection
from tests import brute, shapes
from tests.sharded import rows_of


@pytest.mark.parametrize("narrowed", [False, True])
def test_points_are_found_by_their_position_in_upload_order(sharded, narrowed, rng, monkeypatch):
    monkeypatch.setattr(selection, "CHUNK", 20)
    monkeypatch.setattr(selection, "_BUCKET_BITS", 8)
    points, metric = sharded.points, sharded.metric
    box, keep = (shapes.box(rng, points, metric), rng.random(len(points)) < 0.7) if narrowed else (None, None)
    rows = np.flatnonzero(brute.candidates(points, metric, box, keep))
    positions = np.flatnonzero(rng.random(len(rows)) < 0.5)

    found = sharded.inner.select(Budget(), sharded.subset(keep) if narrowed else None, box)
    keys = found.keys_at(positions)

    assert (found.total, rows_of(keys).tolist()) == (len(rows), rows[positions].tolist())
    assert found.points_at(keys[::-1]).points.tolist() == points[rows[positions]][::-1].tolist()
