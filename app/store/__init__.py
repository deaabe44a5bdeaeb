"""Datasets kept as immutable versions, in a folder or a bucket. docs/storage.md describes the format."""

from app.store.catalog import DEFAULT_CACHE_BYTES, DEFAULT_GRACE_SECONDS, DEFAULT_SYNC_SECONDS, Catalog
from app.store.dataset import Dataset, Summary

__all__ = [
    "DEFAULT_CACHE_BYTES",
    "DEFAULT_GRACE_SECONDS",
    "DEFAULT_SYNC_SECONDS",
    "Catalog",
    "Dataset",
    "Summary",
]
