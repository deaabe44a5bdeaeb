"""The building blocks that every compiled search shares."""
