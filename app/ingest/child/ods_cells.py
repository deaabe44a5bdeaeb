"""Finds zero-padded cells and formulas with no saved value in an OpenDocument spreadsheet."""

from xml.parsers import expat
from zipfile import ZipFile

from nearfar.app.ingest.child.cell_details import CellDetails, contains

_CELLS = ("table:table-cell", "table:covered-table-cell")
_FORMULA_OR_PADDING = rb'table:formula=|min-integer-digits="([2-9]|\d\d)"'


def read(file: str) -> dict[str, CellDetails]:
    with ZipFile(file) as archive:
        parts = [name for name in ("styles.xml", "content.xml") if name in archive.namelist()]
        if not any(contains(archive.open(name), _FORMULA_OR_PADDING) for name in parts):
            return {}
        scanner = _Scanner()
        for name in parts:
            parser = expat.ParserCreate()
            parser.StartElementHandler, parser.EndElementHandler = scanner.start, scanner.end
            parser.ParseFile(archive.open(name))
        return scanner.sheets


class _Scanner:
    """Styles come before the tables that use them. A cell's style may come from its row or its column."""

    def __init__(self) -> None:
        self.sheets: dict[str, CellDetails] = {}
        self._sheet = CellDetails()
        self._number_style: str | None = None
        self._formats: dict[str | None, str] = {}  # By the name of a number style, or of a cell style that uses it.
        self._column_styles: list[str | None] = []
        self._row_style: str | None = None
        self._rows, self._column = range(0), 0
        self._formula_lacks_value = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        get = attributes.get
        if tag in _CELLS:
            self._start_cell(attributes)
        elif tag == "text:p":
            self._formula_lacks_value = False
        elif tag == "table:table-row":
            self._rows = range(self._rows.stop, self._rows.stop + int(get("table:number-rows-repeated", 1)))
            self._row_style, self._column = get("table:default-cell-style-name"), 0
        elif tag == "table:table-column":
            self._column_styles += [get("table:default-cell-style-name")] * int(get("table:number-columns-repeated", 1))
        elif tag == "table:table":
            self._sheet = self.sheets[attributes["table:name"]] = CellDetails()
            self._column_styles, self._rows = [], range(0)
        elif tag == "number:number-style":
            self._number_style = get("style:name")
        elif tag == "number:number" and self._number_style:
            digits = int(get("number:min-integer-digits", 1))
            if 1 < digits < 100 and get("number:decimal-places", "0") == "0" and get("number:grouping") != "true":
                self._formats[self._number_style] = "0" * digits
        elif tag == "style:style":
            source = get("style:data-style-name") or get("style:parent-style-name")
            if source in self._formats:
                self._formats[attributes["style:name"]] = self._formats[source]

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            self._sheet.uncomputed_formulas += self._formula_lacks_value
        elif tag == "number:number-style":
            self._number_style = None

    def _start_cell(self, attributes: dict[str, str]) -> None:
        columns = range(self._column, self._column + int(attributes.get("table:number-columns-repeated", 1)))
        self._column = columns.stop
        has_value = any(name.startswith("office:") and name.endswith("value") for name in attributes)
        self._formula_lacks_value = "table:formula" in attributes and not has_value
        for column in columns if self._formats and "office:value" in attributes else ():
            inherited = self._row_style or (self._column_styles[column] if column < len(self._column_styles) else None)
            if number_format := self._formats.get(attributes.get("table:style-name", inherited)):
                for row in self._rows:
                    self._sheet.add_format(row, column, number_format)
