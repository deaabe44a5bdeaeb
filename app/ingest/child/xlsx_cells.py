"""Finds zero-padded cells and formulas with no saved value in an xlsx workbook."""

import posixpath
import re
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

from nearfar.app.ingest.child.cell_details import CellDetails, contains, padding_template

_FORMULA = rb"[<:]f[ />]"


def read(file: str) -> dict[str, CellDetails]:
    with ZipFile(file) as archive:
        workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {one.get("Id"): posixpath.join("/xl", one.get("Target", "")).lstrip("/") for one in relations}
        formats = _padded_styles(archive)
        # A program that cannot compute formulas may save 0 for each, and ask Excel to compute them on loading.
        zeros_are_placeholders = any(one.get("fullCalcOnLoad") in ("1", "true") for one in workbook)
        details = {}
        for sheet in workbook.iterfind("{*}sheets/{*}sheet"):
            part = targets[next(value for name, value in sheet.items() if name.endswith("}id"))]
            if formats or contains(archive.open(part), _FORMULA):
                details[sheet.attrib["name"]] = _SheetScanner(formats).scan(archive.open(part), zeros_are_placeholders)
        return details


def _padded_styles(archive: ZipFile) -> dict[str, str]:
    """The number format of each cell style that pads with zeros, by the style's number."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {one.get("numFmtId"): one.get("formatCode", "") for one in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number): code for number, code in enumerate(formats) if padding_template(code)}


@lru_cache(maxsize=1 << 14)
def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


class _SheetScanner:
    def __init__(self, formats: dict[str, str]) -> None:
        self._formats, self._details = formats, CellDetails()
        self._row = self._column = -1
        self._formulas = self._zeros = 0
        self._type: str | None = None
        self._value = ""
        self._has_value = self._in_value = False
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start

    def scan(self, sheet: IO[bytes], zeros_are_placeholders: bool) -> CellDetails:
        self._parser.ParseFile(sheet)
        if zeros_are_placeholders and self._zeros == self._formulas:
            self._details.uncomputed_formulas = self._formulas
        return self._details

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if name == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column, self._type = _column_number(letters) if letters else self._column + 1, attributes.get("t")
            if number_format := self._formats.get(attributes.get("s", "0")):
                self._details.add_format(self._row, self._column, number_format)
        elif name == "v":
            self._has_value = self._in_value = True
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag == "f" or (name == "f" and not tag.startswith("xm:")):  # xm:f is a rule's formula, and in no cell.
            # Only a formula's cell needs these two handlers, which would double the time for the others.
            self._value, self._has_value, self._in_value = "", False, False
            self._parser.CharacterDataHandler, self._parser.EndElementHandler = self._text, self._end_of_formula_cell

    def _text(self, text: str) -> None:
        if self._in_value:
            self._value = (self._value + text.strip())[:2]

    def _end_of_formula_cell(self, tag: str) -> None:
        if re.fullmatch(r"(\w+:)?c", tag):
            self._parser.CharacterDataHandler = self._parser.EndElementHandler = None
            self._formulas += 1
            self._zeros += self._value == "0"
            is_text = self._type == "inlineStr" or (self._type == "str" and self._has_value)  # It may be empty.
            self._details.uncomputed_formulas += not (self._value or is_text)
