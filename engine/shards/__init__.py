"""Queries on a point set that is cut into *shards*: spatial parts, each an ordinary `PointSet` with its own indexes.

The *coordinator* knows only each shard's box and count. It answers a query in *rounds* of calls to the shards that
could matter, and merges what they return. A `Host` runs those calls, in this process or in others.

These names are for the app. They are not public.

| Module | Job |
| --- | --- |
| `partition` | cutting points into shards |
| `directory`, `borders` | which shards a query or a probe reaches, and which of a shard's points are near another |
| `shard_set` | the coordinator's state, and what it needs of a host and a shard |
| `keys` | how a point is named across shards |
| `point_set` | the queries, with the names and arguments of `PointSet` |
| `selection` | the points that pass a filter, in upload order |
| `probes`, `partners`, `radii` | sending points to the shards near them, for their partners or their radii |
| `pair_bounds` | what the coordinator learns of each shard's closest pairs |
| `top_k`, `groups`, `pairs`, `reverse`, `joins`, `sites`, `cells` | the queries |
"""

from nearfar.engine.shards.directory import ShardInfo
from nearfar.engine.shards.joins import ShardedJoin
from nearfar.engine.shards.keys import MAX_SHARDS, by_shard, keys_of, seq_of
from nearfar.engine.shards.partition import Cells, partition
from nearfar.engine.shards.point_set import ShardedPointSet
from nearfar.engine.shards.shard_set import Call, Host

__all__ = [
    "MAX_SHARDS",
    "Call",
    "Cells",
    "Host",
    "ShardInfo",
    "ShardedJoin",
    "ShardedPointSet",
    "by_shard",
    "keys_of",
    "partition",
    "seq_of",
]
