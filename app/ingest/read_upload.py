"""Reads an uploaded file: bytes, to a frame of columns, to a table of points."""

import errno
from pathlib import Path

from nearfar.app.errors import StorageFullError
from nearfar.app.ingest.formats.csv.reader import read_delimited
from nearfar.app.ingest.formats.detect_format import container, is_json, without_gzip
from nearfar.app.ingest.formats.encodings import read_text
from nearfar.app.ingest.formats.json.reader import read_json
from nearfar.app.ingest.formats.npy import read_npy
from nearfar.app.ingest.formats.parquet.reader import read_parquet
from nearfar.app.ingest.formats.xlsx.reader import read_xlsx
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.options import FileOptions, Upload, UploadLimits
from nearfar.app.ingest.table.build_table import assemble


def read_file(path: Path, options: FileOptions, limits: UploadLimits) -> Upload:
    """Working files are written beside `path`, for the caller to remove along with it."""
    try:
        frame = _read_frame(without_gzip(path, limits), options, limits)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise StorageFullError("The disk has no room to unpack the file. Free some space.") from error
    return assemble(frame, options, limits)


def _read_frame(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    match container(path):
        case "parquet":
            return read_parquet(path, options, limits)
        case "xlsx":
            return read_xlsx(path, options, limits)
        case "npy":
            return read_npy(path, options, limits)
    text, warnings = read_text(path, options.encoding)
    frame = read_json(text, limits) if is_json(text.head(4096)) else read_delimited(text, options, limits)
    frame.warnings[:0] = warnings
    return frame
