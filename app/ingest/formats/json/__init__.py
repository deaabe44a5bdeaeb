"""JSON, GeoJSON, and JSON with one record to a line."""
