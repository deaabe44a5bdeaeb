import numpy as np
import pandas as pd
import pytest

from nearfar import Box, PointSet, QueryError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAME = pd.DataFrame(
    {
        "x": [0.0, 1, 3, 7],
        "y": 0.0,
        "orders": pd.array([5, None, 2, 1], "Int64"),
        "open": pd.array([False, None, True, True], "boolean"),
        "net": pd.array([None, None, "a", "a"], "string"),
        "serial": pd.array([2**60, 2**60 + 1, 2**60 + 1, None], "Int64"),
    },
    index=list("dcba"),
)


@pytest.fixture
def places():
    return PointSet(FRAME)


@pytest.mark.parametrize("mask", [[False, False, True, True], FRAME.x.to_numpy() > 2, FRAME.x > 2, FRAME.open])
def test_a_mask_serves_wherever_a_subset_does(places, mask):
    kept = places.subset([False, False, True, True])
    queries = [
        lambda subset: places.ann([[0, 0]], k=4, subset=subset),
        lambda subset: places.group_knn_batch([[[0, 0]]], k=4, subset=subset)[0],
        lambda subset: places.ann([[0, 0]], k=4, subset=places.without([2], subset)),
        lambda subset: places.closest_pair(subset=subset),
        lambda subset: places.reverse_nn([2, 0], subset=subset),
        lambda subset: places.reverse_nn([-1, 0], rivals_subset=subset),
        lambda subset: places.join(places, 1, subset=subset, to_subset=subset),
        lambda subset: places.best_sites(places, customers_subset=subset, max_distance=1, subset=subset),
        lambda subset: places.reverse_voronoi(Box([0, -1], [9, 1]), subset=subset, limit=1),
    ]
    assert list(queries[0](mask).rows) == [2, 3]
    for query in queries:
        masked, narrowed, whole = (repr(query(subset)._replace(work=0)) for subset in (mask, kept, None))
        assert masked == narrowed != whole


@pytest.mark.parametrize("mask", [[0, 1, 2, 3], [True], "open", [[True], True, True, True]])
def test_anything_else_is_no_mask(places, mask):
    with pytest.raises(QueryError, match="`subset` must hold 4 booleans"):
        places.ann([[0, 0]], subset=mask)


def test_weights_and_labels_may_be_series_with_missing_values(places):
    assert places.reverse_nn([2, 0], k=3, weights=FRAME.orders).total_weight == 8
    assert places.best_sites(FRAME, weights=FRAME.orders, max_distance=2).weights[0] == 7
    assert places.ann(FRAME[2:], FRAME.orders[2:]).distances[0] == 4
    for labels in [FRAME.net], FRAME.net, FRAME[["net", "open"]], [FRAME.net.astype("category")], [FRAME.open]:
        assert places.closest_pair(9, same=labels).rows.tolist() == [[2, 3]]
    assert places.closest_pair(9, same=[FRAME.serial]).rows.tolist() == [[1, 2]]
    assert places.join(FRAME[3:], 1, same=[(FRAME.net, FRAME.net[3:])]).rows.tolist() == [[2, 0], [3, 0]]


def test_a_series_in_another_order_than_its_points_is_read_by_position_with_a_warning(places):
    shuffled = FRAME.sort_index()
    for call in (
        lambda: places.subset(shuffled.x > 2),
        lambda: places.reverse_nn([2, 0], weights=shuffled.orders),
        lambda: places.ann(FRAME, shuffled.x),
        lambda: places.closest_pair(same=[shuffled.net]),
    ):
        with pytest.warns(UserWarning, match="another order"):
            call()
    assert list(places.ann([[0, 0]], k=4, subset=pd.Series(np.arange(4) > 2)).rows) == [3]
