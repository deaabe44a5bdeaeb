"""Builds a `PointTable` from a `Frame`: valid rows, ids and typed properties."""
