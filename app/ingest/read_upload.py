"""Reads an uploaded file: decompresses it, parses its format into a `Frame`, and builds the table of points."""

from pathlib import Path

from nearfar.app.errors import StorageFullError, is_disk_full
from nearfar.app.ingest.formats.csv.reader import read_csv
from nearfar.app.ingest.formats.decompress import decompress
from nearfar.app.ingest.formats.detect_format import detect_format, is_json
from nearfar.app.ingest.formats.encodings import read_text
from nearfar.app.ingest.formats.json.reader import read_json
from nearfar.app.ingest.formats.npy import read_npy
from nearfar.app.ingest.formats.parquet.reader import read_parquet
from nearfar.app.ingest.formats.xlsx.reader import read_xlsx
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.ingest.table.build_table import Upload, build_table


def read_file(path: Path, options: FileOptions, limits: UploadLimits) -> Upload:
    """Temporary files are written beside `path`, and the caller must remove them."""
    try:
        frame = _read_frame(decompress(path, limits), options, limits)
    except OSError as error:
        if not is_disk_full(error):
            raise
        raise StorageFullError("The disk has no room to unpack the file. Free some space.") from error
    return build_table(frame, options, limits)


def _read_frame(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    match detect_format(path):
        case "parquet":
            return read_parquet(path, options, limits)
        case "xlsx":
            return read_xlsx(path, options, limits)
        case "npy":
            return read_npy(path, options, limits)
    text, warnings = read_text(path, options.encoding)
    frame = read_json(text, limits) if is_json(text.head(4096)) else read_csv(text, options, limits)
    frame.warnings[:0] = warnings
    return frame
