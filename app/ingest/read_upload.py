"""Reads an uploaded file: decompresses it, parses its format into a `Frame`, and builds the table of points."""

from functools import partial
from pathlib import Path

from nearfar.app.errors import InvalidInputError, StorageFullError, is_disk_full
from nearfar.app.ingest.formats.archive import Unpacking, read_archive
from nearfar.app.ingest.formats.arrow import read_arrow
from nearfar.app.ingest.formats.csv.reader import read_csv
from nearfar.app.ingest.formats.decompress import decompress
from nearfar.app.ingest.formats.detect_format import detect_format, is_json
from nearfar.app.ingest.formats.encodings import read_text
from nearfar.app.ingest.formats.gis import read_binary_gis, read_topojson
from nearfar.app.ingest.formats.json.reader import is_topojson, read_json
from nearfar.app.ingest.formats.kml_gpx import read_kml_or_gpx
from nearfar.app.ingest.formats.npy import read_npy
from nearfar.app.ingest.formats.parquet.reader import read_parquet
from nearfar.app.ingest.formats.workbook import read_workbook
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.ingest.table.build_table import Upload, build_table
from nearfar.app.messages import quoted


def read_file(path: Path, options: FileOptions, limits: UploadLimits) -> Upload:
    """Temporary files are written beside `path`, and the caller must remove them."""
    try:
        frame = _read_frame(decompress(path, limits), options, limits, Unpacking())
        if options.layer is not None and frame.layer is None and frame.row_count:
            raise InvalidInputError(f"layer is {quoted(options.layer)}, but the file has no layers. Leave it out.")
        frame.source = path
        return _build_with_notes(frame, options, limits)
    except OSError as error:
        if not is_disk_full(error):
            raise
        raise StorageFullError("The disk has no room to unpack the file. Free some space.") from error


def _build_with_notes(frame: Frame, options: FileOptions, limits: UploadLimits) -> Upload:
    try:
        upload = build_table(frame, options, limits)
    except InvalidInputError as error:
        error.args = (" ".join([str(error), *frame.notes]),)
        raise
    upload.warnings.extend(frame.notes)
    return upload


def _read_frame(path: Path, options: FileOptions, limits: UploadLimits, used: Unpacking) -> Frame:
    match kind := detect_format(path):
        case "parquet":
            return read_parquet(path, options, limits)
        case "arrow":
            return read_arrow(path, options, limits)
        case "npy":
            return read_npy(path, options, limits)
        case "xlsx" | "xlsb" | "xls" | "ods":
            return read_workbook(path, kind, options, limits)
        case "gpkg" | "fgb":
            return read_binary_gis(path, kind, options, limits)
        case "kml" | "gpx":
            return read_kml_or_gpx(path, kind, options, limits)
        case "zip":
            return read_archive(path, options, limits, used, partial(_read_frame, limits=limits, used=used))
    text, warnings = read_text(path, options.encoding)
    if not is_json(text.head(4096)):
        frame = read_csv(text, options, limits)
    elif is_topojson(text):
        frame = read_topojson(text, path, options, limits)
    else:
        frame = read_json(text, options, limits)
    frame.warnings[:0] = warnings
    return frame
