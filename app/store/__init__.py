"""Datasets kept as immutable versions, in a folder or a bucket. docs/storage.md describes the format."""

from app.store.catalog import Catalog
from app.store.dataset import Dataset, Summary
from app.store.indexes import VersionReplacedError

__all__ = ["Catalog", "Dataset", "Summary", "VersionReplacedError"]
