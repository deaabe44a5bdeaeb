"""Whether a declared coordinate reference system is in degrees or on a flat grid."""

import re
from typing import Any

from app.ingest.wording import quoted

# EPSG keeps most geographic systems between 4001 and 4999. These are the common exceptions, both ways.
_GEOGRAPHIC_CODES = {3824, 6318, 6319, 6668, 6697, 6706, 7843, 7844, *range(9053, 9058), 9755}
_FLAT_CODES = {4087, 4088, *range(4484, 4490), *range(4491, 4555), 4647, 4839, 4936, 4978}


def declared_metric(system: Any) -> str:
    """Takes PROJJSON, a GeoJSON `crs` object, WKT, a name such as EPSG:25832, or an EPSG code."""
    for _ in range(4):
        if not isinstance(system, dict):
            break
        kind = str(system.get("type"))
        if kind in ("GeographicCRS", "GeodeticCRS", "DerivedGeographicCRS"):
            return "haversine"
        if kind in ("ProjectedCRS", "EngineeringCRS", "DerivedProjectedCRS"):
            return "l2"
        parts = system.get("components")
        system = next(
            (system[key] for key in ("source_crs", "properties", "id", "code", "name", "href") if key in system),
            None,
        )
        if isinstance(parts, list) and parts:
            system = parts[0]
    name = system if isinstance(system, str) else quoted(system)
    return "haversine" if _names_degrees(name.upper()) else "l2"


def _names_degrees(name: str) -> bool:
    if re.search(r"PROJ(CS|CRS)\[|ENGCRS\[|LOCAL_CS\[|UTM", name):
        return False
    if re.search(r"GEOG(CS|CRS)\[|CRS:?(84|83|27)|LONGLAT|^WGS ?84$", name):
        return True
    codes = [int(code) for code in re.findall(r"(?<![\d.])\d{4,6}(?![\d.])", name)]
    return not codes or codes[0] in _GEOGRAPHIC_CODES or (4000 < codes[0] < 5000 and codes[0] not in _FLAT_CODES)
