"""From a parsed query to the JSON of its answer: filters, ids and limits going in, and rows coming out."""
