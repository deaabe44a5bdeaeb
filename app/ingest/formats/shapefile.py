"""Reads a Shapefile, whose coordinate system and encoding are in files beside it, or nowhere."""

import struct
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from nearfar.app.errors import InvalidInputError
from nearfar.app.ingest.arrow.arrays import TEXT, buffer_as_array, is_text, iter_strings
from nearfar.app.ingest.child_process import damaged
from nearfar.app.ingest.formats.encodings import mapped, read_text
from nearfar.app.ingest.formats.gis import read_layer
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# In a dBASE header, these language bytes mean "not set" and "the computer's own code page".
_DBF_LANGUAGE, _NO_LANGUAGE = 29, (b"\0", b"\x57")
# It maps each byte to one character, so text that is read in it can be decoded again.
_LATIN_1 = "ISO-8859-1"
_SEPARATOR = "\x1f\n"


def read_shapefile(path: Path, options: FileOptions, limits: UploadLimits) -> Frame:
    """`path` is the .shp, in a folder that holds only the other parts."""
    _check_complete(path)
    table, projection, crs, warnings = path.with_suffix(".dbf"), path.with_suffix(".prj"), None, []
    if projection.exists():
        crs = mapped(projection).head(1 << 16).decode(errors="replace").strip()
        projection.unlink()
    if not table.exists():
        warnings.append("The Shapefile has no .dbf, so its points have no properties.")
    language = mapped(table).head(_DBF_LANGUAGE + 1)[_DBF_LANGUAGE:] if table.exists() else b""
    is_declared = options.encoding is None and (path.with_suffix(".cpg").exists() or language not in _NO_LANGUAGE)
    has_index = path.with_suffix(".shx").exists()
    encoding = None if is_declared else _LATIN_1
    frame = read_layer(path, options, limits, encoding=encoding, config={"SHAPE_RESTORE_SHX": not has_index})
    if not is_declared:
        warnings += _decode_text(frame, path.with_name("text"), options.encoding)
    frame.warnings[:0] = warnings
    return replace(frame, crs=crs)


def _check_complete(path: Path) -> None:
    """GDAL would give the missing rows no geometry, or no properties. Each part's header gives its length."""
    lengths = {path: 2 * int.from_bytes(mapped(path).content[24:28], "big")}
    if (table := path.with_suffix(".dbf")).exists():
        rows, header_bytes, row_bytes = struct.unpack("<4xIHH", mapped(table).content[:12].ljust(12, b"\xff"))
        lengths[table] = header_bytes + rows * row_bytes
    if any(part.stat().st_size < length for part, length in lengths.items()):
        raise damaged("The Shapefile")


def _decode_text(frame: Frame, scratch: Path, encoding: str | None) -> list[str]:
    """Decodes names and values that were read byte for byte, as a text file of them would be. Returns warnings."""
    texts = {i: column.cast(TEXT) for i, column in enumerate(frame.columns) if is_text(column)}
    texts[-1] = pa.chunked_array([pa.array(frame.names, TEXT)])
    found = [chunk for text in texts.values() for chunk in text.filter(pc.invert(pc.string_is_ascii(text))).chunks]
    before = pc.unique(pa.chunked_array(found, TEXT))
    if not len(before):
        return []
    with scratch.open("w", encoding=_LATIN_1, newline="") as file:
        file.writelines(value + _SEPARATOR for value in iter_strings(before))
    decoded, warnings = read_text(scratch, encoding)
    after = pc.split_pattern(buffer_as_array(decoded.buffer(), TEXT), _SEPARATOR).flatten()[:-1]
    if len(after) != len(before):
        raise InvalidInputError("The Shapefile's text is not in the encoding that it was read in. Set encoding.")
    texts = {i: pc.coalesce(after.take(pc.index_in(text, before)), text) for i, text in texts.items()}
    frame.names = texts[-1].to_pylist()
    frame.columns = [texts.get(i, column) for i, column in enumerate(frame.columns)]
    return warnings
