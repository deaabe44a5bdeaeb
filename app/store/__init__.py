"""Datasets kept as immutable versions, in a folder or a bucket. docs/storage.md describes the format."""

from nearfar.app.store.catalog import Catalog
from nearfar.app.store.dataset import Dataset, ShardedDataset, Shards, WholeDataset
from nearfar.app.store.edits import Change
from nearfar.app.store.id_index import WantedIds
from nearfar.app.store.indexes import VersionReplacedError
from nearfar.app.store.pointer import MAX_EDITS_PER_WRITE
from nearfar.app.store.shard import Shard
from nearfar.app.store.sharded_table import ShardedTable
from nearfar.app.store.summaries import Summary

__all__ = [
    "MAX_EDITS_PER_WRITE",
    "Catalog",
    "Change",
    "Dataset",
    "Shard",
    "ShardedDataset",
    "ShardedTable",
    "Shards",
    "Summary",
    "VersionReplacedError",
    "WantedIds",
    "WholeDataset",
]
