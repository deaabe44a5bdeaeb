"""Group queries by travel time, which an OSRM server supplies. docs/travel.md has the method."""
