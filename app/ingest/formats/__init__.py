"""One reader for each format. Each gives a `Frame`, and leaves its meaning to later steps."""
