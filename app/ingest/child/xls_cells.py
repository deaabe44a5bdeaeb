"""Finds zero-padded cells and formulas with no saved value in an xls workbook: BIFF8 records in a compound file."""

import struct
from collections.abc import Iterator
from pathlib import Path

from nearfar.app.ingest.child.cell_details import CellDetails, padding_template

# Record types, from [MS-XLS].
_FORMULA, _EOF, _SHEET, _MUL_RK, _XF, _NUMBER, _RK, _FORMAT = 0x06, 0x0A, 0x85, 0xBD, 0xE0, 0x203, 0x27E, 0x41E
_BLANK_RESULT = b"\x03\0\0\0\0\0\xff\xff"
# From [MS-CFB]. A stream that is shorter than the cutoff is kept in small sectors, inside the root's stream.
_FIRST_SPECIAL_SECTOR, _MINI_CUTOFF, _MINI_SECTOR_BYTES, _ENTRY_BYTES = 0xFFFFFFFA, 4096, 64, 128


def read(file: str) -> dict[str, CellDetails]:
    stream = _workbook_stream(Path(file).read_bytes())
    codes, styles, sheets = {}, [], {}
    for kind, body in _records(stream, 0):
        if kind == _FORMAT:
            number, length = struct.unpack_from("<HH", body)
            codes[number] = _string(body[4:], length)
        elif kind == _XF:
            styles.append(struct.unpack_from("<H", body, 2)[0])
        elif kind == _SHEET:
            sheets[_string(body[7:], body[6])] = struct.unpack_from("<I", body)[0]
    formats = {style: codes[number] for style, number in enumerate(styles) if padding_template(codes.get(number, ""))}
    return {name: _read_sheet(stream, start, formats) for name, start in sheets.items()}


def _read_sheet(stream: bytes, start: int, formats: dict[int, str]) -> CellDetails:
    details, formulas, blanks = CellDetails(), 0, 0
    for kind, body in _records(stream, start):
        if kind == _FORMULA:
            formulas, blanks = formulas + 1, blanks + (body[6:14] == _BLANK_RESULT)
        if formats and kind in (_FORMULA, _MUL_RK, _NUMBER, _RK):
            row, first_column = struct.unpack_from("<HH", body)
            for column, offset in enumerate(range(4, len(body) - 2, 6) if kind == _MUL_RK else [4], first_column):
                if number_format := formats.get(struct.unpack_from("<H", body, offset)[0]):
                    details.add_format(row, column, number_format)
    # Every formula has a result here, and a program that cannot compute them saves each as blank.
    details.uncomputed_formulas = formulas if blanks == formulas else 0
    return details


def _records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    while (header := struct.unpack_from("<HH", stream, offset))[0] != _EOF:
        yield header[0], stream[offset + 4 : offset + 4 + header[1]]
        offset += 4 + header[1]


def _string(body: bytes, length: int) -> str:
    """The first byte says whether a character takes two bytes or one."""
    return body[1 : 1 + 2 * length].decode("utf-16-le") if body[0] & 1 else body[1 : 1 + length].decode("latin-1")


def _workbook_stream(content: bytes) -> bytes:
    size = 1 << struct.unpack_from("<H", content, 30)[0]
    directory_start, _, _, mini_table_start, _, more, more_count = struct.unpack_from("<7I", content, 48)
    sectors = content[size:]
    table_sectors = _numbers(content[76:512])
    for _ in range(min(more_count, len(sectors) // size)):
        *listed, more = _numbers(sectors[more * size : (more + 1) * size])
        table_sectors += listed
    table = _numbers(b"".join(sectors[one * size : (one + 1) * size] for one in table_sectors))
    directory = _chain(sectors, size, table, directory_start)
    entries = [directory[start : start + _ENTRY_BYTES] for start in range(0, len(directory), _ENTRY_BYTES)]
    entry = next(entry for entry in entries if entry.lower().startswith("workbook\0".encode("utf-16-le")))
    start, length = struct.unpack_from("<II", entry, 116)
    if length >= _MINI_CUTOFF:
        return _chain(sectors, size, table, start)
    mini_sectors = _chain(sectors, size, table, struct.unpack_from("<I", entries[0], 116)[0])
    return _chain(mini_sectors, _MINI_SECTOR_BYTES, _numbers(_chain(sectors, size, table, mini_table_start)), start)


def _numbers(content: bytes) -> list[int]:
    return list(struct.unpack(f"<{len(content) // 4}I", content))


def _chain(sectors: bytes, size: int, table: list[int], sector: int) -> bytes:
    """`table` gives the sector after each. A chain that loops ends at the table's length."""
    parts: list[bytes] = []
    while sector < _FIRST_SPECIAL_SECTOR and len(parts) < len(table):
        parts.append(sectors[sector * size : (sector + 1) * size])
        sector = table[sector]
    return b"".join(parts)
