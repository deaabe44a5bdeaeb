"""Data frames and shapely points, in and out. They are known by their attributes, so pandas need not be installed."""
