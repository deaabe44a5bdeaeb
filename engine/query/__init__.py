"""From a caller's arguments to a validated query, and to the method that answers it."""
