"""Which columns hold the coordinates, how their cells read, and which system they are in."""
