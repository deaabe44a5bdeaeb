"""Writes small files in the GIS, archive and spreadsheet formats."""

import io
import itertools
import struct
import tempfile
import warnings
import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import pyarrow as pa
import pyogrio
import shapely

DRIVERS = {"gpkg": "GPKG", "fgb": "FlatGeobuf", "shp": "ESRI Shapefile", "kml": "KML"}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return output.getvalue()


def gis_parts(kind, layers, crs="EPSG:4326", **settings):
    """The files that GDAL writes. A layer is a dict of columns, with WKT or shapely geometries in `geometry`."""
    if kind == "gpx":
        return {"places.gpx": _gpx(*layers.values())}
    if kind == "fgb":
        settings["SPATIAL_INDEX"] = "NO"  # The index would sort the features.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, columns in layers.items():
            shapes = _shapes(columns)
            types = set(shapely.get_type_id(shapes).tolist()) - {-1}
            first = next(shape for shape in shapes if shape is not None)
            pyogrio.write_arrow(
                pa.table(columns | {"geometry": pa.array(shapely.to_wkb(shapes), pa.binary())}),
                Path(folder, f"places.{kind}"),
                layer=name,
                driver=DRIVERS[kind],
                geometry_name="geometry",
                geometry_type=first.geom_type + " Z" * first.has_z if len(types) == 1 else "Unknown",
                crs=crs,
                **settings,
            )
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def _shapes(columns):
    return shapely.from_wkt(columns["geometry"]) if isinstance(columns["geometry"], list) else columns["geometry"]


def _gpx(columns):
    """pyogrio cannot write names to GPX."""
    places = zip(shapely.get_coordinates(_shapes(columns)), columns.get("name", itertools.repeat("")), strict=False)
    body = "".join(f'<wpt lat="{lat}" lon="{lon}"><name>{name}</name></wpt>\n' for (lon, lat), name in places)
    return f'<gpx version="1.1">{body}</gpx>'.encode()


def gis_file(kind, crs="EPSG:4326", **layers):
    parts = gis_parts(kind, layers, crs)
    return zipped(parts) if kind == "shp" else parts[f"places.{kind}"]


def arrow_file(table, open_writer=pa.ipc.new_file, **settings):
    output, table = io.BytesIO(), pa.table(table)
    with open_writer(output, table.schema, options=pa.ipc.IpcWriteOptions(**settings)) as writer:
        writer.write_table(table, 1 << 16)
    return output.getvalue()


def ods(rows):
    """A cell is text, a number, a formula that starts with =, or a number and its count of digits in a tuple."""

    def cell(value):
        if isinstance(value, str) and value.startswith("="):
            return f'<table:table-cell table:formula="of:{value}"/>'
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{escape(value)}</text:p></table:table-cell>'
        value, style = (value[0], f' table:style-name="c{value[1]}"') if isinstance(value, tuple) else (value, "")
        return f'<table:table-cell{style} office:value-type="float" office:value="{value}"/>'

    styles = "".join(
        f'<number:number-style style:name="n{digits}"><number:number number:min-integer-digits="{digits}"/>'
        f'</number:number-style><style:style style:name="c{digits}" style:data-style-name="n{digits}"/>'
        for digits in {value[1] for row in rows for value in row if isinstance(value, tuple)}
    )
    spaces = {name: name for name in ("office", "table", "text", "style")} | {"number": "datastyle"}
    declared = " ".join(
        f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for key, name in spaces.items()
    )
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    content = (
        f"<office:document-content {declared}><office:automatic-styles>{styles}</office:automatic-styles>"
        f'<office:body><office:spreadsheet><table:table table:name="a">{body}</table:table></office:spreadsheet>'
        "</office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<manifest:manifest/>"})


def xls(rows):
    """Cells are as for `ods`. The workbook may take up to 6 MB."""

    def record(kind, layout, *values, tail=b""):
        body = struct.pack(f"<{layout}", *values) + tail
        return struct.pack("<HH", kind, len(body)) + body

    def cell(row, column, value):
        if isinstance(value, str) and value.startswith("="):
            return record(0x06, "3HB5xH6xH", row, column, 0, 3, 0xFFFF, 3, tail=b"\x1e\1\0")
        if isinstance(value, str):
            return record(0x204, "4HB", row, column, 0, len(value), 1, tail=value.encode("utf-16-le"))
        value, digits = value if isinstance(value, tuple) else (value, 0)
        return record(0x203, "3Hd", row, column, digits, value)

    head = record(0x809, "HH12x", 0x600, 5) + record(0x42, "H", 1200)
    head += b"".join(record(0x41E, "HHB", 164 + digits, digits, 0, tail=b"0" * digits) for digits in range(1, 9))
    head += b"".join(record(0xE0, "HH16x", 0, digits and 164 + digits) for digits in range(9))
    head += record(0x85, "IHBB", len(head) + 17, 0, 1, 0, tail=b"a") + record(0x0A, "")
    cells = b"".join(cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row))
    return _compound_file(head + record(0x809, "HH12x", 0x600, 16) + cells + record(0x0A, ""))


def _compound_file(stream):
    """The sector table, then the directory, then the stream."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF
    stream = stream.ljust(max(4096, -(-len(stream) // 512) * 512), b"\0")
    count = len(stream) // 512
    tables = count // 127 + 2
    table = [0xFFFFFFFD] * tables + [end, *range(tables + 2, tables + count + 1), end]

    def numbers(values, length):
        return struct.pack(f"<{length}I", *itertools.islice(itertools.chain(values, itertools.repeat(free)), length))

    def entry(name, kind, child, start, size):
        name = name.encode("utf-16-le")
        return struct.pack("<64sHBB3I36xIQ", name, len(name) + 2, kind, 1, free, free, child, start, size)

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H10x", 62, 3, 0xFFFE, 9, 6)
    header += numbers([tables, tables, 0, 4096, end, 0, end, 0], 8) + numbers(range(tables), 109)
    directory = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, tables + 1, len(stream))
    return header + numbers(table, 128 * tables) + directory.ljust(512, b"\0") + stream
