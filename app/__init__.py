"""The nearfar service: HTTP routes, file reading, storage and the command line."""
