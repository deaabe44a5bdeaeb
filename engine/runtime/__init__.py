"""What searches run on: cached indexes, memory, threads and compiled kernels."""
