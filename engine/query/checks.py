"""Check what callers pass in. Each error names the field, and says what it should be."""

import math
import operator
import reprlib
from contextlib import suppress
from functools import lru_cache

import numpy as np
from numpy import ndarray  # Every query uses it, and an attribute of numpy is slow to look up.
from numpy.typing import ArrayLike

from nearfar.engine.arrays import Floats, Ints, frozen
from nearfar.engine.errors import QueryError
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.kernels.jit import hot_kernel
from nearfar.engine.kernels.scores import MAX, MIN, SUM, Rule

METRICS = tuple(CODES)
MAX_DIMENSIONS = 16
MAX_POINTS = 2**31 - 8
# Squares and weighted sums of such numbers are still far from overflow.
LARGEST_NUMBER = 1e100

_FLOAT = np.dtype(np.float64)
_AGGREGATES = {"sum": SUM, "max": MAX, "min": MIN}
_SIGNS = {"nearest": 1, "farthest": -1}

# The flags of `group_flags`. OUT_OF_RANGE sends a group to the slower checks, which wrap longitudes or raise.
OUT_OF_RANGE, NEGATIVE, ZERO, ALL_ZERO, UNEQUAL = (1 << bit for bit in range(5))
NOT_POSITIVE = NEGATIVE | ZERO


def checked_points(points: ArrayLike, metric: str, name: str = "points") -> Floats:
    """Return points as a read-only n × d array, with longitudes wrapped into ±180.

    An array that is already so, and C-ordered float64, is returned as it is. Anything else is copied.
    """
    checked_metric(metric, metric)
    if isinstance(points, np.ndarray) and points.dtype == np.float64 and _is_frozen(points):
        array = np.asarray(points)
    else:
        array = numbers(points, name)
    if array.ndim != 2 or not 1 <= array.shape[1] <= MAX_DIMENSIONS or len(array) > MAX_POINTS:
        raise QueryError(f"`{name}` must be a list of points, each a list of 1 to {MAX_DIMENSIONS} numbers.")
    refuse_large(array, name)
    return frozen(_checked_lon_lat(array, name) if metric == "haversine" else array)


def _is_frozen(array: Floats) -> bool:
    return array.flags.c_contiguous and array.flags.aligned and not array.flags.writeable


def numbers(values: object, name: str) -> Floats:
    """Return a fresh C-ordered array of float64."""
    try:
        return np.array(values, _FLOAT, order="C")
    except (TypeError, ValueError, OverflowError):
        raise QueryError(f"`{name}` must hold only numbers, and its lists must be equally long.") from None


def _as_floats(values: object, name: str) -> Floats:
    """`numbers`, except that an array which kernels take as it is, and only read, is not copied."""
    if type(values) is ndarray and values.dtype is _FLOAT and values.flags.carray:
        return values
    return numbers(values, name)


def _any_beyond(values: Floats, limit: float) -> bool:
    return bool(values.size) and not -limit <= values.min() <= values.max() <= limit


def refuse_large(values: Floats, name: str) -> None:
    if _any_beyond(values, LARGEST_NUMBER):
        at = tuple(np.argwhere(~(np.abs(values) <= LARGEST_NUMBER))[0])
        raise QueryError(
            f"`{name}[{at[0]}]` holds {values[at]}. Numbers must be finite, and at most {LARGEST_NUMBER:g} in size."
        )


def _checked_lon_lat(points: Floats, name: str) -> Floats:
    if points.shape[1] != 2:
        raise QueryError(f"`{name}` must be [longitude, latitude] for haversine, not {points.shape[1]} numbers.")
    longitudes, latitudes = points.T
    if _any_beyond(latitudes, 90):
        row = int(np.argmax(np.abs(latitudes) > 90))
        raise QueryError(
            f"`{name}[{row}]` has latitude {latitudes[row]}, beyond ±90. "
            "A point is [longitude, latitude]: are the axes swapped?"
        )
    if not _any_beyond(longitudes, 180):
        return points
    if _any_beyond(longitudes, 360):
        row = int(np.argmax(np.abs(longitudes) > 360))
        raise QueryError(
            f"`{name}[{row}]` has longitude {longitudes[row]}, beyond ±360. "
            "For projected coordinates, use the l2 metric."
        )
    wrapped = np.where(np.abs(longitudes) > 180, longitudes - np.copysign(360, longitudes), longitudes)
    return np.column_stack([wrapped, latitudes])


def checked_metric(metric: str, default: str) -> str:
    if metric not in METRICS:
        raise QueryError(f"`metric` must be one of {', '.join(METRICS)}, not {metric!r}.")
    if (metric == "haversine") != (default == "haversine"):
        allowed = "haversine alone" if default == "haversine" else "l1, l2 or linf, but not haversine"
        raise QueryError(f"`metric` {metric!r} does not suit these points, which take {allowed}.")
    return metric


def checked_count(count: int, name: str, most: int, least: int = 1) -> int:
    """Return a whole number, cut down to the `most` that could make a difference."""
    try:
        if (count := operator.index(count)) >= least:
            return count if count < most else most
    except TypeError:
        pass
    raise QueryError(f"`{name}` must be a whole number, at least {least}, not {count!r}.")


def checked_cutoffs(least: float | None, greatest: float | None) -> tuple[float, float]:
    """Return `min_distance` and `max_distance`, infinite where not given. They may be negative, as a sum may."""
    low = -math.inf if least is None else _checked_distance(least, "min_distance")
    high = math.inf if greatest is None else _checked_distance(greatest, "max_distance")
    if low > high:
        raise QueryError(f"`min_distance` {low} is above `max_distance` {high}, so nothing could be found.")
    return low, high


def _checked_distance(distance: float, name: str) -> float:
    try:
        if not math.isnan(distance):
            return float(distance)
    except (TypeError, OverflowError):
        pass
    raise QueryError(f"`{name}` must be a number, not {reprlib.repr(distance)}.")


def checked_rows(rows: ArrayLike, count: int) -> Ints:
    with suppress(ValueError):
        array = np.asarray(rows)
        is_whole = array.dtype.kind in "iu" or not array.size
        if array.ndim == 1 and is_whole and ((array >= 0) & (array < count)).all():
            return array.astype(np.int64)
    raise QueryError(f"`rows` must be a list of whole numbers from 0 to under {count}, the number of points.")


def checked_weights(weights: ArrayLike | None, count: int) -> Floats | None:
    """A weight for each point. An array that is already fit is returned as it is, with no pass over it."""
    if weights is None:
        return None
    is_fit = isinstance(weights, np.ndarray) and weights.dtype == _FLOAT and weights.flags.c_contiguous
    array = np.asarray(weights) if is_fit else numbers(weights, "weights")
    if array.shape != (count,):
        raise QueryError(f"`weights` must be a list of {count} numbers, one for each point that can be won.")
    return array


def checked_site(point: object, dimensions: int, metric: str) -> Floats:
    site = _as_floats(point, "point")
    if site.ndim != 1 or len(site) != dimensions:
        raise QueryError(f"`point` must be a list of {dimensions} numbers, like the dataset's points.")
    site = site[None]
    if group_flags(site, _ONE_WEIGHT, metric == "haversine") & OUT_OF_RANGE:
        try:
            return checked_points(site, metric, "point").copy()
        except QueryError as error:
            raise QueryError(str(error).replace("point[0]", "point")) from None
    return site


def checked_group(
    group: ArrayLike, weights: ArrayLike | None, dimensions: int, metric: str
) -> tuple[Floats, Floats, int]:
    """Return the members, their weights, and the flags of `group_flags`."""
    members = _as_floats(group, "group")
    if members.ndim != 2 or not (size := len(members)) or members.size != size * dimensions:
        raise QueryError(
            f"`group` must be a list of at least one point, each of {dimensions} numbers like the dataset's."
        )
    factors = _ONE_WEIGHT.repeat(size) if weights is None else _as_floats(weights, "weights")
    if factors.ndim != 1 or len(factors) != size:
        raise QueryError(f"`weights` must be a list of {size} numbers, one for each member of `group`.")
    flags = group_flags(members, factors, metric == "haversine")
    if flags & OUT_OF_RANGE:
        refuse_large(factors, "weights")
        members = checked_points(members, metric, "group").copy()
    return members, factors, flags


def check_weight_signs(flags: int, rule: Rule, *, quorum: bool, any_sign: bool) -> None:
    """Raise unless this query allows the zero or negative weights that its group has."""
    if quorum or rule.aggregate != SUM:
        raise QueryError("`weights` must all be above 0 for a max, a min or a `quorum`.")
    if flags & NEGATIVE and not any_sign:
        raise QueryError("`weights` must not be negative here. For weights of any sign, use group-knn.")
    if flags & ALL_ZERO and not any_sign:
        raise QueryError("`weights` must not all be 0.")


@lru_cache(64)
def checked_rule(metric: str, aggregate: str, order: str) -> Rule:
    if aggregate not in _AGGREGATES:
        raise QueryError(f"`aggregate` must be sum, max or min, not {aggregate!r}.")
    if order not in _SIGNS:
        raise QueryError(f"`order` must be nearest or farthest, not {order!r}.")
    return Rule(CODES[metric], _AGGREGATES[aggregate], _SIGNS[order], 0)


def with_quorum(rule: Rule, quorum: int, size: int) -> Rule:
    """The simplest rule that counts only the `quorum` smallest of `size` terms."""
    if (quorum := checked_count(quorum, "quorum", size + 1)) > size:
        raise QueryError(f"`quorum` must be at most {size}, the number of members in `group`.")
    if quorum == size or rule.aggregate == MIN:
        return rule
    return rule._replace(aggregate=MIN) if quorum == 1 else rule._replace(quorum=quorum)


_ONE_WEIGHT = np.ones(1)


@hot_kernel
def group_flags(members: Floats, weights: Floats, geographic: bool) -> int:
    """Check a group's numbers in one compiled pass, which costs less than a single numpy reduction."""
    flags, nonzero = 0, False
    for member in range(len(members)):
        for axis in range(members.shape[1]):
            limit = (90.0 if axis else 180.0) if geographic else LARGEST_NUMBER
            flags |= 0 if abs(members[member, axis]) <= limit else OUT_OF_RANGE
        weight = weights[member]
        flags |= (0 if abs(weight) <= LARGEST_NUMBER else OUT_OF_RANGE) | (NEGATIVE if weight < 0 else 0)
        flags |= (ZERO if weight == 0 else 0) | (UNEQUAL if weight != weights[0] else 0)
        nonzero |= weight != 0
    return flags if nonzero else flags | ALL_ZERO
