"""Makes the explorer's base map, static/basemap.json.gz, from Natural Earth's 1:10m shapefiles (public domain).

    python -m nearfar.app.explorer.make_basemap FOLDER

docs/architecture.md says where the shapefiles come from. The result is a JSON object:

    unit                      the degrees in one step of the integer coordinates
    land, borders, disputed   rings or lines, each [x, y, dx, dy, dx, dy, ...] in steps
    cities                    [name, country, longitude, latitude, rank], the most prominent first
"""

import gzip
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio.raw
import shapely

from nearfar.app.explorer.place_names import CITIES, COUNTRIES

_UNIT = 0.002  # About 200 m.
_TOLERANCE = 0.003  # Degrees that simplifying may move a line. The source itself is good to about a kilometre.
_OUTPUT = Path(__file__).parent / "static" / "basemap.json.gz"


def basemap(folder: Path) -> dict[str, Any]:
    water, _ = _read(folder, "ocean")
    land = shapely.box(-180, -90, 180, 90).difference(shapely.union_all(shapely.make_valid(water)))
    lines, fields = _read(folder, "admin_0_boundary_lines_land")
    kinds = fields["featurecla"].astype(str)
    settled = np.char.startswith(kinds, "International")
    disputed = np.char.startswith(kinds[:, None], ["Disputed", "Indefinite", "Line of control"]).any(axis=1)
    return {
        "unit": _UNIT,
        "land": _encoded(shapely.get_rings(shapely.get_parts(land)), least_vertices=4),
        "borders": _encoded(shapely.get_parts(lines[settled]), least_vertices=2),
        "disputed": _encoded(shapely.get_parts(lines[disputed]), least_vertices=2),
        "cities": _cities(*_read(folder, "populated_places_simple")),
    }


def _read(folder: Path, layer: str) -> tuple[Any, dict[str, Any]]:
    path = folder / f"ne_10m_{layer}.shp"
    # Early releases have no .cpg file, and GDAL then reads their Windows-1252 as Latin-1.
    encoding = None if path.with_suffix(".cpg").exists() else "cp1252"
    meta, _, geometries, columns = pyogrio.raw.read(path, encoding=encoding)
    return shapely.from_wkb(geometries), dict(zip(map(str.lower, meta["fields"]), columns, strict=True))


def _encoded(lines: Any, least_vertices: int) -> list[list[int]]:
    encoded = []
    for line in shapely.simplify(lines, _TOLERANCE):
        vertices = np.rint(shapely.get_coordinates(line) / _UNIT).astype(int)
        steps = np.diff(vertices, axis=0)
        steps = steps[steps.any(axis=1)]
        if len(steps) + 1 >= least_vertices and (least_vertices == 2 or np.ptp(vertices, axis=0).all()):
            encoded.append([*vertices[0].tolist(), *steps.ravel().tolist()])
    return encoded


def _cities(places: Any, fields: dict[str, Any]) -> list[list[Any]]:
    points = shapely.get_coordinates(places).round(2).tolist()
    names = list(zip(fields["adm0name"], fields["name"], strict=True))
    if unused := {(country, name) for country in CITIES for name in CITIES[country]} - set(names):
        raise ValueError(f"These corrections match no city: {sorted(unused)}")
    cities = []
    for row in np.lexsort((-fields["pop_max"], fields["scalerank"])):
        country, name = names[row]
        name, country = CITIES.get(country, {}).get(name, name), COUNTRIES.get(country, country)
        cities.append([name, country, *points[row], int(fields["scalerank"][row])])
    return cities


if __name__ == "__main__":
    text = json.dumps(basemap(Path(sys.argv[1])), ensure_ascii=False, separators=(",", ":"))
    _OUTPUT.write_bytes(gzip.compress(text.encode(), mtime=0))
