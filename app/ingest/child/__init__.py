"""Tasks that run in a child process, because their native libraries can crash or exhaust memory on a bad file.

`run_in_child` starts them. To start quickly, they import no other part of the app.
Each task is a module whose `main` works in the current folder, and returns a value that JSON can hold.
"""

TOO_LARGE, OS_ERROR, REFUSED = 3, 4, 5  # Exit codes. Any other failure means a damaged file.
ARROW_OUTPUT = "table.arrows"


class RefusedError(Exception):
    """The file is sound, but cannot be read. The message is meant for the user."""
