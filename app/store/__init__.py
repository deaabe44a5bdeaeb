"""Datasets kept as immutable versions, in a folder or a bucket. docs/storage.md describes the format.

| Modules | Job |
| --- | --- |
| `catalog` | the entry point: datasets by name |
| `open_datasets`, `summaries` | finding the current version, to open it or only to describe it |
| `dataset`, `shard`, `sharded_table`, `id_index`, `indexes` | an open version, whole or in shards |
| `hosts` | where calls on shards run |
| `commits`, `drafts`, `edits`, `shard_edits` | writing the next version |
| `files`, `pointer`, `version`, `index_files` | the format |
| `backend`, `folder` | the data folder, its locks and its clean-up |
| `replica`, `transfers`, `poller`, `cache_limit` | that folder as a cache of a bucket |
| `bucket`, `conditional_writes`, `bucket_clean_up` | the bucket itself |
"""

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
