"""A script that saves each visible sheet of a workbook as CSV, under a cap on memory and output.

calamine allocates a sheet as a dense grid, and aborts the process if that fails. One distant cell can cause
this, so it runs in a child process. The script imports nothing of the app, to start quickly.

Arguments: the workbook, a folder for 0.csv, 1.csv…, the cap on memory and the cap on output, in bytes.
It prints the names of the sheets as JSON, or the errno if it exits with OS_ERROR.
"""

import csv
import datetime
import json
import sys
from contextlib import suppress
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

TOO_LARGE, OS_ERROR = 3, 4  # Exit codes. Any other failure means a damaged file.


def cell_text(value: object) -> str:
    if isinstance(value, float):
        # A sheet has only floats, so 7 comes as 7.0.
        return str(int(value)) if value.is_integer() and abs(value) < 2**63 else repr(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value).replace("\r\n", "\n")  # \r\n is kept for the ends of rows, so that they can be counted.


def save_sheets(workbook: Path, folder: Path, max_bytes: int) -> list[str]:
    with workbook.open("rb") as file:  # Given a path, calamine would go by its extension.
        book = CalamineWorkbook.from_filelike(file)
    names = [
        metadata.name
        for metadata in book.sheets_metadata
        if metadata.typ == SheetTypeEnum.WorkSheet and metadata.visible == SheetVisibleEnum.Visible
    ]
    for number, name in enumerate(names):
        sheet = book.get_sheet_by_name(name)
        with (folder / f"{number}.csv").open("w", encoding="utf-8", newline="") as output:
            writer = csv.writer(output)
            for row in sheet.iter_rows() if sheet.start else ():
                cells = [cell_text(value) for value in row]
                max_bytes -= writer.writerow(cells if any(cells) else ())
                if max_bytes < 0:
                    sys.exit(TOO_LARGE)
    return names


def cap_memory(max_bytes: int) -> None:
    if sys.platform != "win32":
        import resource

        for limit, value in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, max_bytes):
            with suppress(ValueError):  # A lower cap is set already, or the system has none.
                resource.setrlimit(limit, (value, value))


def main(workbook: str, folder: str, memory: str, output: str) -> None:
    cap_memory(int(memory))
    try:
        print(json.dumps(save_sheets(Path(workbook), Path(folder), int(output))))
    except MemoryError:
        sys.exit(TOO_LARGE)
    except OSError as error:
        print(error.errno or 0)
        sys.exit(OS_ERROR)


if __name__ == "__main__":
    main(*sys.argv[1:])
