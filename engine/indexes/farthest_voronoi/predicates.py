"""Exact tests on points with whole coordinates: at most 2⁵⁰ in size, or 2¹⁰⁰ for a site.

Differences of points are then exact, and no product underflows or overflows. The frequent tests try floats first,
and turn to wide integers only where rounding could decide.
"""

from nearfar.engine.kernels.jit import helper, inline
from nearfar.engine.kernels.wide_integers import Wide, is_positive, is_zero, wide

Point = tuple[float, float]
Vector = tuple[Wide, Wide]

POINT_BITS, SITE_BITS = 50, 100

# Above the rounding of any test here, relative to the sum of its terms' sizes.
_ROUNDING = 2e-15


@inline
def _vector(start: Point, end: Point) -> Vector:
    return wide(end[0]) - wide(start[0]), wide(end[1]) - wide(start[1])


@inline
def _dot(u: Vector, v: Vector) -> Wide:
    return u[0] * v[0] + u[1] * v[1]


@inline
def _cross(u: Vector, v: Vector) -> Wide:
    return u[0] * v[1] - u[1] * v[0]


@helper
def turns_left(a: Point, b: Point, c: Point) -> bool:
    left, right = (b[0] - a[0]) * (c[1] - a[1]), (b[1] - a[1]) * (c[0] - a[0])
    if abs(left - right) >= _ROUNDING * (abs(left) + abs(right)):
        return left > right
    return is_positive(_cross(_vector(a, b), _vector(a, c)))


@inline
def _in_circle_term(a: Point, b: Point, c: Point, d: Point) -> tuple[float, float]:
    """With d as the origin, |a|²·(b × c), and the size of its terms."""
    square = (a[0] - d[0]) * (a[0] - d[0]) + (a[1] - d[1]) * (a[1] - d[1])
    left, right = (b[0] - d[0]) * (c[1] - d[1]), (b[1] - d[1]) * (c[0] - d[0])
    return square * (left - right), square * (abs(left) + abs(right))


@helper
def in_circle(a: Point, b: Point, c: Point, d: Point) -> bool:
    """Whether d is strictly inside the circle that runs anticlockwise through a, b and c."""
    first, second, third = _in_circle_term(a, b, c, d), _in_circle_term(b, c, a, d), _in_circle_term(c, a, b, d)
    total = first[0] + second[0] + third[0]
    if abs(total) >= _ROUNDING * (first[1] + second[1] + third[1]):
        return total > 0
    u, v, w = _vector(d, a), _vector(d, b), _vector(d, c)
    return is_positive(_dot(u, u) * _cross(v, w) + _dot(v, v) * _cross(w, u) + _dot(w, w) * _cross(u, v))


@helper
def is_nearer(site: Point, a: Point, b: Point) -> bool:
    """Whether a is strictly nearer to the site than b is."""
    by_x, by_y = (b[0] - a[0]) * (a[0] + b[0] - 2 * site[0]), (b[1] - a[1]) * (a[1] + b[1] - 2 * site[1])
    if abs(by_x + by_y) >= _ROUNDING * (abs(by_x) + abs(by_y)):
        return by_x + by_y > 0
    u, v = _vector(site, a), _vector(site, b)
    return is_positive(_dot(v, v) - _dot(u, u))


@helper
def _in_first_half(ahead: Vector, v: Vector) -> bool:
    return is_positive(_cross(ahead, v) if is_zero(_dot(ahead, v)) else _dot(ahead, v))


@helper
def is_swept_first(centre: Point, site: Point, a: Point, b: Point) -> bool:
    """Whether a ray from the centre meets a before b. It turns anticlockwise, from a quarter turn before the site."""
    ahead, u, v = _vector(centre, site), _vector(centre, a), _vector(centre, b)
    if _in_first_half(ahead, u) != _in_first_half(ahead, v):
        return _in_first_half(ahead, u)
    return is_positive(_cross(u, v))


@helper
def is_crossed_first(centre: Point, site: Point, a: Point, b: Point) -> bool:
    """Whether the ray from the centre to the site crosses the centre's bisector with a, and before that with b."""
    ahead, u, v = _vector(centre, site), _vector(centre, a), _vector(centre, b)
    return is_positive(_dot(ahead, u)) and is_positive(_dot(ahead, u) * _dot(v, v) - _dot(ahead, v) * _dot(u, u))
