"""Excel workbooks. A sheet is saved as CSV by `worker`, and then read as any CSV file is."""

import errno
import json
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from nearfar.app.errors import InvalidInputError, TooLargeError
from nearfar.app.ingest.formats.csv.dialect import Layout, find_layout
from nearfar.app.ingest.formats.csv.reader import read_delimited, row_start
from nearfar.app.ingest.formats.detect_format import FORMATS
from nearfar.app.ingest.formats.encodings import Text, mapped
from nearfar.app.ingest.formats.xlsx import worker
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.options import FileOptions, UploadLimits
from nearfar.app.messages import listed, quoted

# The worker's memory: enough to start, and then in step with the size of the workbook's XML.
_BASE_MEMORY = 384 << 20
_MEMORY_PER_BYTE = 6
_BASE_SECONDS = 60
_BYTES_PER_SECOND = 1 << 20
_DAMAGED = "The xlsx file is damaged or cut short. Save it again, and send all of it."


def read_xlsx(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    sheets = _sheets_as_csv(path, limits)
    layouts = {name: find_layout(text, options, ",") for name, text in sheets.items()}
    filled = [name for name, layout in layouts.items() if layout.sample]
    if not filled:
        return Frame([], [], 0)
    name = next((name for name in filled if layouts[name].recognised), filled[0])
    frame = read_delimited(sheets[name], options, limits, layouts[name])
    frame.find_row = lambda row: f"row {_sheet_row(sheets[name], layouts[name], row)} of the sheet"
    if others := [other for other in filled if other != name]:
        frame.warnings.append(f"Read the sheet {quoted(name)}, and left out {listed(others)}.")
    return frame


def _sheet_row(text: Text, layout: Layout, row: int) -> int:
    start = row_start(text._replace(start=layout.sample[0].start), layout, row)
    return 1 + text.content[:start].count(b"\r\n")


def _inflated_size(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise InvalidInputError(_DAMAGED) from None
    names = [member.filename for member in members]
    if not any(name.lower().endswith("workbook.xml") for name in names):
        raise InvalidInputError(
            f"The file is a zip archive of {listed(names, most=5)}, not an xlsx workbook. Send {FORMATS}."
        )
    return sum(member.file_size for member in members)


def _sheets_as_csv(path: Path, limits: UploadLimits) -> dict[str, Text]:
    size = _inflated_size(path)
    limits.check_bytes(size)
    folder = Path(tempfile.mkdtemp(dir=path.parent))
    memory = _BASE_MEMORY + min(_MEMORY_PER_BYTE * size, limits.max_bytes)
    arguments = [worker.__file__, path, folder, memory, limits.max_bytes]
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
    if child.returncode == worker.DISK_FULL:
        raise OSError(errno.ENOSPC, "No room for the sheets")
    if child.returncode == worker.TOO_LARGE or re.search(b"memory allocation|Cell limit", child.stderr):
        raise too_large
    if child.returncode:
        raise InvalidInputError(_DAMAGED)
    return {name: mapped(folder / f"{number}.csv") for number, name in enumerate(json.loads(child.stdout))}
