"""Builds the demo dataset of airports.

The airports come from the `airportsdata` package by Mike Borsetti (MIT licence), which builds on
https://github.com/mwgg/Airports.
"""

import airportsdata

from nearfar.app.ingest import Lists, UploadLimits
from nearfar.app.table import PointTable


def demo_table() -> PointTable:
    """The world's airports, with their ICAO codes as ids."""
    airports = airportsdata.load("ICAO")
    properties = [
        {
            "name": airport["name"],
            "iata": airport["iata"] or None,
            "has_iata": bool(airport["iata"]),
            "city": airport["city"] or None,
            "region": airport["subd"] or None,
            "country": airport["country"],
            "elevation_ft": round(airport["elevation"]),
            "timezone": airport["tz"] or None,
        }
        for airport in airports.values()
    ]
    points = [[airport["lon"], airport["lat"]] for airport in airports.values()]
    return Lists.of(points, list(airports), properties, UploadLimits()).table("haversine")
