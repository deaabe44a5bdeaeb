"""Reads xlsx, xlsb, xls and ods workbooks: a child process saves the sheets as CSV, and one of them is read."""

from pathlib import Path

from nearfar.app.ingest.child_process import new_folder, place, run_in_child
from nearfar.app.ingest.formats.csv.dialect import detect_dialect
from nearfar.app.ingest.formats.csv.reader import read_csv, row_start
from nearfar.app.ingest.formats.detect_format import open_zip
from nearfar.app.ingest.formats.encodings import Text, mapped
from nearfar.app.ingest.formats.layers import find_layer, has_points, note_choice
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import counted

# The binary formats take about a quarter of the bytes that XML takes for a cell.
_MEMORY_PER_BYTE = {"xlsx": 6, "ods": 6, "xlsb": 24, "xls": 24}


def read_workbook(path: Path, kind: str, options: FileOptions, limits: UploadLimits) -> Frame:
    sheets, formulas = _sheets_as_csv(path, kind, options.layer, limits)
    if options.layer is not None:
        name = find_layer(list(sheets), options.layer, "sheet")
        sheets = {name: sheets[name]}
    if not sheets:
        return Frame([], [], 0)
    dialects = {name: detect_dialect(text, options, ",") for name, text in sheets.items()}
    filled = [name for name, dialect in dialects.items() if dialect.sample]
    found = next((name for name in filled if dialects[name].names_coordinates), None)
    # A first sheet with no header may be a matrix of points, and `columns` may give positions in any sheet.
    if found is None and len(filled) > 1 and dialects[filled[0]].header and not options.columns:
        found = next((one for one in filled if has_points(read_csv(sheets[one], options, limits, dialects[one]))), None)
    name = found or (filled or list(sheets))[0]
    text, dialect = sheets[name], dialects[name]
    frame = read_csv(text, options, limits, dialect)
    frame.locate_row = lambda row: f"row {_sheet_row(text, row_start(text, dialect, row))} of the sheet"
    if formulas[name]:
        frame.notes.append(
            f"The sheet has {counted(formulas[name], 'formula')} with no saved value, read as empty or 0. "
            "Open the workbook in a spreadsheet program and save it, so that they are computed."
        )
    return note_choice(frame, name, [other for other in filled if other != name], "sheet")


def _sheet_row(text: Text, offset: int) -> int:
    return 1 + text.content[:offset].count(b"\r\n")


def _sheets_as_csv(
    path: Path, kind: str, wanted: str | None, limits: UploadLimits
) -> tuple[dict[str, Text], dict[str, int]]:
    """For each sheet, its text and the number of its formulas that have no value."""
    size = path.stat().st_size
    if kind != "xls":
        with open_zip(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    limits.check_bytes(size)
    folder = new_folder(path)
    sheets = run_in_child(
        "sheets_to_csv",
        folder,
        {"file": place(path, folder / "workbook").name, "kind": kind, "wanted": wanted, "max_bytes": limits.max_bytes},
        limits,
        size=size,
        memory_per_byte=_MEMORY_PER_BYTE[kind],
        subject=f"The {kind} workbook",
        advice="Delete any cells far outside the table, or save the sheet as CSV.",
    )
    texts = {sheet["name"]: mapped(folder / f"{number}.csv") for number, sheet in enumerate(sheets)}
    return texts, {sheet["name"]: sheet["formulas"] for sheet in sheets}
