"""Joins and labelled pairs by their definitions. Cut-offs must lie clear of every distance: see `gap_near`."""

import numpy as np

from tests.brute import candidates, distances, in_cutoffs, tolerance


def gap_near(values, share):
    """A number that about `share` of the distinct values lie below, and none within rounding of."""
    values = np.unique(values)
    gaps = np.flatnonzero(np.diff(values) > 1e-7 * values[1:] + 1e-9 * values[-1] + 4e-6 * (values[-1] > 1))
    if not len(gaps):
        return 2 * values[-1] + 1
    gap = gaps[int(share * len(gaps))]
    return (values[gap] + values[gap + 1]) / 2


def _allowed_pairs(own, to, keep, keep_to, options):
    table = distances(own.points, (own if to is None else to).points, own.metric)
    passing = candidates(own.points, own.metric, options.get("within"), keep)
    allowed = in_cutoffs(table, options) & passing[:, None]
    if to is None:
        allowed &= passing & ~np.eye(len(own), dtype=bool)
    elif keep_to is not None:
        allowed &= keep_to
    for name in "same", "different":
        for column in options.get(name, ()):
            left, right = (column, column) if to is None else column
            allowed &= (left[:, None] == right) == (name == "same")
    return table, allowed


def check_join(own, to=None, k=None, *, keep=None, keep_to=None, **options):
    table, allowed = _allowed_pairs(own, to, keep, keep_to, options)
    if to is None and k is None:
        allowed = np.triu(allowed)
    options |= {} if keep is None else {"subset": own.subset(keep)}
    options |= {} if keep_to is None else {"to_subset": to.subset(keep_to)}
    pairs = own.join(to, k, **options)
    first, second = pairs.rows.T
    nearest = np.sort(np.where(allowed, table, np.inf), axis=1)[:, :k]

    assert first.tolist() == np.nonzero(nearest < np.inf)[0].tolist()
    assert own.iter_join(to, k, **options).count() == len(first) == len(np.unique(pairs.rows, axis=0))
    assert allowed[first, second].all()
    for said in pairs.distances, table[first, second]:
        np.testing.assert_allclose(said, nearest[nearest < np.inf], rtol=1e-9, atol=tolerance(0, own.metric))
    assert (np.lexsort((second, pairs.distances, first)) == np.arange(len(first))).all()


def check_labelled_pairs(own, k, *, keep=None, **options):
    table, allowed = _allowed_pairs(own, None, keep, None, options)
    pairs = own.closest_pair(k, **options, **({} if keep is None else {"subset": own.subset(keep)}))
    first, second = pairs.rows.T
    shortest = np.sort(table[np.triu(allowed)])[:k]

    assert np.triu(allowed)[first, second].all()
    assert len(np.unique(pairs.rows, axis=0)) == len(shortest)
    for said in pairs.distances, table[first, second]:
        np.testing.assert_allclose(said, shortest, rtol=1e-9, atol=tolerance(0, own.metric))
    assert (np.lexsort((second, first, pairs.distances)) == np.arange(len(first))).all()
