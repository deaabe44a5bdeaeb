"""The process that serves: its start, its threads, and what every request passes through."""
