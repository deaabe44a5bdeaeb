import pytest

from tests import shapes
from tests.sharded import Sharded

# One metric for each shape, in turn.
_CASES = [
    (shape, "haversine" if shape in shapes.SPHERE else shapes.FLAT[number % 3])
    for number, shape in enumerate(shapes.SHAPES)
]


@pytest.fixture(scope="module", params=_CASES, ids="-".join)
def sharded(request):
    shape, metric = request.param
    return Sharded(shapes.make(shape, 150), metric, most=(8, 19, 37)[len(shape) % 3])


@pytest.fixture
def rng(request):
    return shapes.seeded(request.node.name)


@pytest.fixture(scope="module")
def uniform():
    """64 shards of a square."""
    return Sharded(shapes.make("uniform", 64_000), most=1000, pickled=False)
