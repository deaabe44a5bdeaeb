"""Send points, as *probes*, to the shards near them: the nearest shard first, then ever more at a time."""

from collections.abc import Iterator

import numpy as np

from nearfar.engine.arrays import Floats, Ints
from nearfar.engine.kernels.distances import CODES
from nearfar.engine.shards.directory import NO_SHARD, by_lane, next_shards
from nearfar.engine.shards.keys import grouped
from nearfar.engine.shards.selection import Selection
from nearfar.engine.shards.shard_set import CHUNK

# Each shard that a round goes to, with the places of its probes.
Round = dict[int, Ints]


def rounds(
    points: Floats, reach: Floats, among: Selection, metric: str, *, radii: Floats | None = None, results: int = 1
) -> Iterator[Round]:
    """Visit each shard within a probe's `reach` once. Between rounds, the caller may lower `reach` in place.

    With `radii` by lane, a shard is visited only from within its own. A probe may get `results` from each shard.
    """
    last = np.full(len(points), -np.inf), np.full(len(points), NO_SHARD)
    limits = by_lane(np.full(len(among.shards.sizes), np.inf)) if radii is None else radii
    count, remaining = 1, len(points)
    while remaining:
        probes, shards = next_shards(among.directory, points, reach, limits, last, count, CODES[metric])
        if not len(probes):
            return
        yield {number: probes[places] for number, places in grouped(shards)}
        remaining = int(np.count_nonzero(last[0] <= reach))
        count = max(1, min(4 * count, 2 * CHUNK // max(remaining * results, len(points))))
