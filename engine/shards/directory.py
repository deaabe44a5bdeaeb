"""The shards' boxes, and which of them a query or a probe reaches.

The boxes are laid out as a tree's are, eight to a node, so that the tree's bounds and region tests apply to them.
Node 0 has one box round everything, and shard s is lane s % 8 of node 1 + s // 8. Each test reads every box.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nearfar.engine.arrays import Bits, Floats, Ints, aligned_zeros, frozen
from nearfar.engine.indexes.tree.bounds import box_bounds, new_bound_state, prepare_bounds
from nearfar.engine.indexes.tree.build import TREE
from nearfar.engine.indexes.tree.cutoffs import Cutoffs, bound_limits
from nearfar.engine.indexes.tree.in_region import children_in
from nearfar.engine.indexes.tree.layout import Tree
from nearfar.engine.kernels.distances import embed, embedded_site, slack_of, to_farthest, to_nearest, winning_radius
from nearfar.engine.kernels.heap import cutoff, drain, drain_into, new_heap, offer, size
from nearfar.engine.kernels.jit import hot_kernel, inline, kernel
from nearfar.engine.kernels.scores import Rule, load_group, new_group
from nearfar.engine.kernels.scratch import stack_space
from nearfar.engine.kernels.simd import WIDTH, at_most, below, first_lane, integer, lane, load

if TYPE_CHECKING:
    from nearfar.engine.point_set import PointSet

Corners = tuple[list[float], list[float]]

NO_SHARD = -1


class ShardInfo(NamedTuple):
    """All that the coordinator knows of a shard. `box` is round its embedded points, and `bounds` round the points."""

    size: int
    box: Corners
    bounds: Corners

    @classmethod
    def of(cls, point_set: "PointSet") -> "ShardInfo":
        tree = point_set._indexes.get(TREE, point_set.metric)
        lanes = np.unpackbits(tree.live[:1], bitorder="little").view(bool)

        def corners(boxes: Floats) -> Corners:
            return boxes[0, ::2][:, lanes].min(axis=1).tolist(), boxes[0, 1::2][:, lanes].max(axis=1).tolist()

        return cls(len(point_set), corners(tree.boxes), corners(tree.map_boxes if len(tree.map_boxes) else tree.boxes))


def directory_of(shards: Sequence[ShardInfo], dimensions: int, metric: str) -> Tree:
    geographic = metric == "haversine"
    live = np.concatenate([[bool(shards)], np.packbits(np.ones(len(shards), bool), bitorder="little")]).astype(np.uint8)
    boxes = _laid_out([shard.box for shard in shards], 3 if geographic else dimensions)
    map_boxes = _laid_out([shard.bounds for shard in shards], 2) if geographic else np.empty((0, 4, WIDTH))
    return Tree(*map(frozen, (np.empty((0, 0, WIDTH)), np.empty(0, np.int32), live, boxes, map_boxes)))  # type: ignore[arg-type]


def _laid_out(corners: Sequence[Corners], axes: int) -> Floats:
    boxes = aligned_zeros(1 + -(-len(corners) // WIDTH), 2 * axes, WIDTH)
    if corners:
        sides, (nodes, lanes) = np.array(corners), np.divmod(np.arange(len(corners)), WIDTH)
        boxes[1 + nodes, :, lanes] = sides.transpose(0, 2, 1).reshape(len(corners), -1)
        boxes[0, ::2, 0], boxes[0, 1::2, 0] = sides[:, 0].min(axis=0), sides[:, 1].max(axis=0)
    return boxes


def narrowed(directory: Tree, region: Floats) -> Tree:
    """A view in which only the shards that meet the region are live."""
    return directory._replace(live=frozen(live_in(directory, region))) if len(region) else directory


def live_shards(directory: Tree) -> Ints:
    return np.flatnonzero(np.unpackbits(directory.live[1:], bitorder="little"))


def by_lane(values: Floats) -> Floats:
    """A number for each shard, as [node, lane] like the boxes."""
    return np.concatenate([np.zeros(WIDTH), values, np.zeros(-len(values) % WIDTH)]).reshape(-1, WIDTH)


def by_number(lanes: Floats) -> Floats:
    """A view of numbers that are by lane, with each shard's at its own number, and some filler after the last."""
    return lanes.ravel()[WIDTH:]


@inline
def shard_at(node: int, place: int) -> int:
    return WIDTH * (node - 1) + place


@kernel
def live_in(directory: Tree, region: Floats) -> Bits:
    live = np.empty(len(directory.live), np.uint8)
    for node in range(len(live)):
        live[node] = children_in(directory, node, region)
    return live


@hot_kernel
def by_group_bound(
    directory: Tree, region: Floats, members: Floats, weights: Floats, rule: Rule, cutoffs: Cutoffs, stop: Bits
) -> tuple[Floats, Ints]:
    """The shards that may hold a result, best first, after a score for each that none of its points beats."""
    group = new_group(members, weights, len(members), rule, stop)
    load_group(group, members, weights, 0)
    state, found = new_bound_state(stack_space(), group), new_heap(WIDTH * len(directory.live))
    kind, convex = prepare_bounds(state, group, directory.boxes)
    to_beat, _ = bound_limits(directory, group, cutoffs)
    for node in range(1, len(directory.live)):
        bits = children_in(directory, node, region)
        if bits:
            bounds = box_bounds(directory.boxes, node, group, state, kind, convex)
            bits &= below(bounds, to_beat)
            while bits:
                place, bits = first_lane(bits), bits & bits - 1
                offer(found, lane(bounds, place), shard_at(node, place))
    return drain(found)


@hot_kernel
def reached_by_site(
    directory: Tree, region: Floats, site: Floats, radii: Floats, max_distance: float, metric: int
) -> tuple[Ints, int, float]:
    """The shards in which a site may win a point, given their widest `radii` by lane.

    Also the shard nearest to the site, and the least distance from the site to any other.
    """
    axes, slack = directory.boxes.shape[1] // 2, slack_of(metric)
    sites, reached, count = embedded_site(site, axes, metric), np.empty(WIDTH * len(directory.live), np.int64), 0
    nearest, least, second = NO_SHARD, np.inf, np.inf
    for node in range(1, len(directory.live)):
        gaps = to_nearest(directory.boxes, node, sites, 0, axes, metric) - slack
        bits = children_in(directory, node, region) & at_most(gaps, max_distance)
        bits &= at_most(winning_radius(gaps, metric), load(radii, node))
        while bits:
            reached[count], count, bits = shard_at(node, first_lane(bits)), count + 1, bits & bits - 1
        bits = integer(directory.live[node]) & below(gaps, second)
        while bits:
            place, bits = first_lane(bits), bits & bits - 1
            gap = lane(gaps, place)
            nearest, least, second = (
                shard_at(node, place) if gap < least else nearest,
                min(least, gap),
                min(second, max(least, gap)),
            )
    return reached[:count], nearest, second


@kernel
def farthest_corners(directory: Tree, centres: Floats, metric: int) -> Floats:
    """For each shard, at least the distance from its own centre to any of its points."""
    axes, distances = directory.boxes.shape[1] // 2, np.empty(len(centres))
    site = np.empty((1, axes))
    for shard in range(len(centres)):
        embed(centres, shard, metric, site, 0)
        far = to_farthest(directory.boxes, 1 + shard // WIDTH, site, 0, axes, metric)
        distances[shard] = lane(far, shard % WIDTH) + slack_of(metric)
    return distances


@kernel
def next_shards(
    directory: Tree, points: Floats, reach: Floats, radii: Floats, last: tuple[Floats, Ints], count: int, metric: int
) -> tuple[Ints, Ints]:
    """Pairs of a probe and a shard: each probe's `count` nearest shards after its `last`, which this moves on.

    A shard counts if it is within the probe's `reach`, and within the shard's own entry of `radii`.
    """
    axes, (last_gaps, last_shards), found = directory.boxes.shape[1] // 2, last, 0
    probes, shards = np.empty(count * len(points), np.int64), np.empty(count * len(points), np.int64)
    site, nearest, ordered = np.empty((1, axes)), new_heap(count), np.empty(count)
    for probe in range(len(points)):
        if not last_gaps[probe] <= reach[probe]:  # NaN marks a probe that has no shards left.
            continue
        embed(points, probe, metric, site, 0)
        for node in range(1, len(directory.live)):
            gaps = to_nearest(directory.boxes, node, site, 0, axes, metric) - slack_of(metric)
            bits = integer(directory.live[node]) & at_most(gaps, min(reach[probe], cutoff(nearest)))
            bits &= at_most(last_gaps[probe], gaps) & at_most(winning_radius(gaps, metric), load(radii, node))
            while bits:
                place, bits = first_lane(bits), bits & bits - 1
                if lane(gaps, place) > last_gaps[probe] or shard_at(node, place) > last_shards[probe]:
                    offer(nearest, lane(gaps, place), shard_at(node, place))
        taken = size(nearest)
        drain_into(nearest, ordered, shards[found:], 0)
        for at in range(found, found + taken):
            probes[at] = probe
        found += taken
        last_gaps[probe], last_shards[probe] = (
            (ordered[taken - 1], shards[found - 1]) if taken == count else (np.nan, 0)
        )
    return probes[:found], shards[:found]
