"""From positions and the other columns to a checked table: ids, properties and limits."""
