"""Saves the sheets of a workbook as 0.csv, 1.csv and so on, with calamine.

calamine allocates a sheet as a dense grid, and aborts the process if that fails. One distant cell can cause this.
"""

import csv
import datetime
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from nearfar.app.ingest.child import RefusedError, ods_cells, xls_cells, xlsx_cells
from nearfar.app.ingest.child.cell_details import CellDetails, zero_padded

_DETAILS = {"xlsx": xlsx_cells.read, "xls": xls_cells.read, "ods": ods_cells.read}


def main(file: str, kind: str, wanted: str | None, max_bytes: int) -> list[dict[str, Any]]:
    """Saves the sheet `wanted` if there is one, hidden or not, and otherwise every visible sheet."""
    try:
        with Path(file).open("rb") as content:  # Given a path, calamine would go by its extension.
            book = CalamineWorkbook.from_filelike(content)
    except PasswordError:
        raise RefusedError("The workbook is password-protected. Save it without a password.") from None
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.name == wanted]
    names = names or [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    details = _read_details(file, kind)
    saved = []
    for number, name in enumerate(names):
        sheet, own = book.get_sheet_by_name(name), details.get(name, CellDetails())
        with Path(f"{number}.csv").open("w", encoding="utf-8", newline="") as output:
            writer = csv.writer(output)
            for row, values in enumerate(sheet.iter_rows() if sheet.start else ()):
                cells = [_cell_text(value) for value in values]
                for column, number_format in own.formats_in(row):
                    if sheet.start and 0 <= (index := column - sheet.start[1]) < len(cells):
                        cells[index] = zero_padded(values[index], number_format) or cells[index]
                max_bytes -= writer.writerow(cells if any(cells) else ())
                if max_bytes < 0:
                    raise MemoryError
        saved.append({"name": name, "formulas": own.uncomputed_formulas})
    return saved


def _read_details(file: str, kind: str) -> dict[str, CellDetails]:
    try:
        return _DETAILS[kind](file) if kind in _DETAILS else {}
    except MemoryError:
        raise
    except Exception:  # calamine accepts some files that break the format's rules, and their values still count.
        return {}


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # A sheet has only floats, so 7 comes as 7.0.
        return str(int(value)) if value.is_integer() and abs(value) < 2**63 else repr(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).replace("\r\n", "\n")  # \r\n is kept for the ends of rows, so that they can be counted.
