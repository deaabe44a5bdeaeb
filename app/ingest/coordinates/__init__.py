"""Chooses the coordinate columns, parses their cells, and determines the metric."""
