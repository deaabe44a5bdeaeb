"""Datasets kept as immutable versions, in a folder or a bucket. docs/storage.md describes the format."""

from nearfar.app.store.catalog import Catalog
from nearfar.app.store.dataset import Dataset, Summary
from nearfar.app.store.indexes import VersionReplacedError

__all__ = ["Catalog", "Dataset", "Summary", "VersionReplacedError"]
