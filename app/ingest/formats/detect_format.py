"""Detects a file's format from its bytes, and names the formats that cannot be read."""

import codecs
import mmap
import re
import zipfile
from pathlib import Path

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.child_process import damaged

SUPPORTED_FORMATS = (
    "CSV or other delimited text, JSON, GeoJSON, TopoJSON, Parquet, Arrow, NPY, xlsx, xls, ods, GeoPackage, "
    "FlatGeobuf, KML, KMZ, GPX or a zipped Shapefile"
)
_HEAD_BYTES = 1 << 16
_BINARY = rb"[^ -~\t\r\n]"  # A text file's first column may be called PAR1.
_FORMATS = {
    rb"PAR1" + _BINARY: "parquet",
    rb"\x93NUMPY": "npy",
    rb"ARROW1\0|FEA1" + _BINARY + rb"|\xff\xff\xff\xff...\0": "arrow",
    rb"SQLite format 3\0(.{52}GP(KG|1[01])|.*gpkg_contents)": "gpkg",
    rb"fgb\x03fgb": "fgb",
}
_UNSUPPORTED_FORMATS = {
    rb"SQLite format 3\0": "an SQLite database that is no GeoPackage",
    rb"\0\0\x27\x0a": "one part of a Shapefile (zip the .shp with its .dbf, .shx and .prj)",
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0": "a dBASE table (if it is a Shapefile's, zip all its files)",
    rb"\s*(PROJCS|GEOGCS)\[\"": "the .prj of a Shapefile (zip it with the .shp, .dbf and .shx)",
    rb"LASF.{20}\x01[\0-\x05]": "a LAS or LAZ point cloud",
    rb"ply\s+(format|comment) ": "a PLY mesh or point cloud",
    rb"# \.PCD|(#[^\n]*+\n)*+(VERSION [.\d]+\s+)?FIELDS [^\n]*+\nSIZE ": "a PCD point cloud",
    rb"ASTM-E57": "an E57 point cloud",
    rb"(\s*999\r?\n[^\n]*+\n)*+\s*0\r?\n\s*SECTION\s|AutoCAD Binary DXF": "a DXF drawing",
    rb"AC10\d\d\0": "a DWG drawing",
    rb"solid[^\n]*+\n\s*facet normal": "an STL mesh",
    rb"(\s*(#|mtllib |[og] )[^\n]*+\n)*+\s*v [^\n]*+\n(v[nt]? [^\n]*+\n|\s*+(#|usemtl |[sg] )[^\n]*+\n)*+\s*f \d": (
        "a Wavefront OBJ mesh"
    ),
    rb"C?OFF\s+\d+ \d+ \d+\s": "an OFF mesh",
    rb"(?i:\s*ncols\s+\d+\s+nrows\s+\d+\s+xll)": "an Esri ASCII raster grid",
    rb"# vtk DataFile": "a VTK data set",
    rb"glTF[\x01\x02]\0": "a glTF model",
    rb"(?i:version +\d+\s+charset )": "a MapInfo MIF file",
    rb"(?i:!table\s+!version)": "a MapInfo TAB file",
    rb"\0\0\0.\n\tOSMHeader": "an OpenStreetMap PBF extract",
    rb"PMTiles\x03": "a PMTiles archive",
    rb"[\x0c\x0e].{7}\.FIT": "a Garmin FIT recording",
    rb"II[*+]\0|MM\0[*+]": "a TIFF or GeoTIFF image",
    rb"\x89PNG|\xff\xd8\xff": "a PNG or JPEG image",
    rb"CDF[\x01\x02\x05]|\x89HDF": "NetCDF or HDF5",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": "R data",
    rb"\x80[\x04\x05]\x95": "a Python pickle",
    rb"Obj\x01": "Avro",
    rb"ORC[\0-\x08\x11]|ORC\n[\0-\x08]": "ORC",
    rb"\$FL[23]@": "SPSS data",
    rb"<stata_dta>": "Stata data",
    rb".{8}DUCK.\0": "a DuckDB database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"%PDF-": "a PDF",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar(\0| {2}\0)": "a tar archive",
}
# What may come before the root element of XML: a declaration, comments and a document type.
XML_PROLOG = rb"(?s)(?:\s++|<\?.*?\?>|<!--.*?-->|<!(?i:doctype)[^>\[]*+(?:\[.*?\]\s*)?>)*+"
_XML_ROOT = re.compile(XML_PROLOG + rb"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)(\s+[\w:.-]+\s*=|\s*/?>\s*<)?")
_XML_ROOTS = {
    "html head body table meta div style": "an HTML page or table",
    "workbook": "an Excel 2003 XML workbook",
    "osm": "OpenStreetMap XML",
    "featurecollection": "GML",
    "trainingcenterdatabase": "a Garmin TCX recording",
    "svg": "an SVG drawing",
}
_ZIP_FORMATS = {"/workbook.xml": "xlsx", "/xl/workbook.bin": "xlsb"}
_UNSUPPORTED_ZIPS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "index/document.iwa": "an Apple Numbers document",
}


def detect_format(path: Path) -> str:
    """A value of `_FORMATS`, or xlsx, xlsb, xls, ods, zip, kml, gpx or text."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InvalidInputError(f"The file is empty. Send {SUPPORTED_FORMATS}.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_format(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return _office_format(path)
    for magic, name in _FORMATS.items():
        if re.match(magic, head, re.DOTALL):
            return name
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "replace").encode()
    head = head.removeprefix(codecs.BOM_UTF8)
    for magic, description in _UNSUPPORTED_FORMATS.items():
        if re.match(magic, head, re.DOTALL):
            raise unsupported(description)
    return _xml_format(head) or "text"


def unsupported(description: str) -> InvalidInputError:
    return InvalidInputError(f"The file is {description}, which cannot be read. Send {SUPPORTED_FORMATS}.")


def open_zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise damaged("The zip archive or workbook") from None


def _zip_format(path: Path) -> str:
    with open_zip(path) as archive:
        names = {name.lower().replace("\\", "/") for name in archive.namelist()}
    for ending, kind in _ZIP_FORMATS.items():
        if any(f"/{name}".endswith(ending) for name in names):
            return kind
    for name, description in _UNSUPPORTED_ZIPS.items():
        if name in names:
            raise unsupported(description)
    return "ods" if {"mimetype", "content.xml"} <= names else "zip"


def _office_format(path: Path) -> str:
    """A compound file names its streams in UTF-16, in a directory that may be anywhere."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for stream, description in ("EncryptedPackage", "password-protected"), ("WordDocument", "a Word document"):
            if content.find(f"{stream}\0".encode("utf-16-le")) >= 0:
                raise unsupported(description)
    return "xls"


def _xml_format(head: bytes) -> str | None:
    """A table's first cell may be in angle brackets too, as in `<name>,x,y`."""
    root = _XML_ROOT.match(head)
    name = root[1].decode().lower() if root else ""
    if name in ("kml", "gpx"):
        return name
    if re.match(rb"(?i)\s*<(\?xml|!doctype|!--|html)", head) or (root and root[2]):
        raise unsupported(next((text for names, text in _XML_ROOTS.items() if name in names.split()), "XML"))
    return None


def is_json(head: bytes) -> bool:
    """A table's first cell may open with a bracket too, as in `[name]` or `{6F9619FF-…}`."""
    head = re.sub(rb"\A\s*(//|/\*|```).*", b"", head)  # Not valid JSON, but the error should be about JSON.
    return bool(re.match(rb'[\s\x1e]*(\{(?![0-9A-Fa-f]{8}-)|\[\s*([\[\]{"\d-]|null|NaN|$))', head))
