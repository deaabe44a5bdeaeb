"""Reads Excel workbooks: a child process saves the sheets as CSV, and the CSV reader reads one of them."""

import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from nearfar.app.errors import InvalidInputError, TooLargeError, is_disk_full
from nearfar.app.ingest.formats.csv.dialect import detect_dialect
from nearfar.app.ingest.formats.csv.reader import read_csv, row_start
from nearfar.app.ingest.formats.detect_format import SUPPORTED_FORMATS
from nearfar.app.ingest.formats.encodings import Text, mapped
from nearfar.app.ingest.formats.xlsx import sheets_to_csv
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import listed, quoted

# The child process's limits on memory and time: a base, plus an amount proportional to the workbook's XML.
_BASE_MEMORY = 384 << 20
_MEMORY_PER_BYTE = 6
_BASE_SECONDS = 60
_BYTES_PER_SECOND = 1 << 20
_DAMAGED = "The xlsx file is damaged or cut short. Save it again, and send all of it."


def read_xlsx(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    sheets = _sheets_as_csv(path, limits)
    dialects = {name: detect_dialect(text, options, ",") for name, text in sheets.items()}
    filled = [name for name, dialect in dialects.items() if dialect.sample]
    if not filled:
        return Frame([], [], 0)
    name = next((name for name in filled if dialects[name].names_coordinates), filled[0])
    text, dialect = sheets[name], dialects[name]
    frame = read_csv(text, options, limits, dialect)
    frame.locate_row = lambda row: f"row {_sheet_row(text, row_start(text, dialect, row))} of the sheet"
    if others := [other for other in filled if other != name]:
        frame.warnings.append(f"Read the sheet {quoted(name)}, and left out {listed(others)}.")
    return frame


def _sheet_row(text: Text, offset: int) -> int:
    return 1 + text.content[:offset].count(b"\r\n")


def _uncompressed_size(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise InvalidInputError(_DAMAGED) from None
    names = [member.filename for member in members]
    if not any(name.lower().endswith("workbook.xml") for name in names):
        raise InvalidInputError(
            f"The file is a zip archive of {listed(names, most=5)}, not an xlsx workbook. Send {SUPPORTED_FORMATS}."
        )
    return sum(member.file_size for member in members)


def _sheets_as_csv(path: Path, limits: UploadLimits) -> dict[str, Text]:
    size = _uncompressed_size(path)
    limits.check_bytes(size)
    folder = Path(tempfile.mkdtemp(dir=path.parent))
    memory = _BASE_MEMORY + min(_MEMORY_PER_BYTE * size, limits.max_bytes)
    arguments = [sheets_to_csv.__file__, path, folder, memory, limits.max_bytes]
    too_large = TooLargeError(
        "The workbook is past the limit for an upload once its sheets are laid out. "
        "Delete any cells far outside the table, or save the sheet as CSV."
    )
    try:
        child = subprocess.run(
            [sys.executable, "-P", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_BASE_SECONDS + size / _BYTES_PER_SECOND,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise too_large from None
    if child.returncode == sheets_to_csv.OS_ERROR:
        error = OSError(int(child.stdout), "Could not save the sheets as CSV")
        raise error if is_disk_full(error) else InvalidInputError(_DAMAGED)
    if child.returncode == sheets_to_csv.TOO_LARGE or re.search(b"memory allocation|Cell limit", child.stderr):
        raise too_large
    if child.returncode:
        raise InvalidInputError(_DAMAGED)
    return {name: mapped(folder / f"{number}.csv") for number, name in enumerate(json.loads(child.stdout))}
