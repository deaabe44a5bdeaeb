"""Reads the member of a zip archive that holds points. A KMZ and a zipped Shapefile are such archives.

Members are unpacked under names of our own, so a name in the archive never becomes a path.
"""

import re
import shutil
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from nearfar.app.errors import InvalidInputError, TooLargeError, is_disk_full
from nearfar.app.ingest.child_process import damaged, new_folder
from nearfar.app.ingest.formats.decompress import decompress
from nearfar.app.ingest.formats.detect_format import SUPPORTED_FORMATS, open_zip, unsupported
from nearfar.app.ingest.formats.layers import find_layer, has_columns, has_points, match_layer, note_choice
from nearfar.app.ingest.formats.shapefile import SHAPEFILE_PARTS, read_shapefile
from nearfar.app.ingest.frame import Frame
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.messages import listed, quoted

_MAX_MEMBERS_TRIED = 64
_ENCRYPTED = 1
# Documents, pictures, styles, and the files that go with a Shapefile or that a file manager or Office adds.
_NOT_DATA = re.compile(
    r"(?i)(^|/)(__MACOSX/|~\$|\.[^./]|(read_?me|licen[cs]e|copying|version)(\.(txt|csv))?$)"
    r"|\.(dbf|shx|prj|cpg|sb[nx]|qix|qpj|qmd|qml|sld|lyr|xml|html?|pdf|md|docx?|rtf|png|jpe?g|gif|svg|ini|db)$"
)


@dataclass
class Unpacking:
    """What all the archives of an upload have used so far, including archives inside archives."""

    bytes: int = 0
    members: int = 0


def read_archive(
    path: Path,
    options: FileOptions,
    limits: UploadLimits,
    used: Unpacking,
    read_member: Callable[[Path, FileOptions], Frame],
) -> Frame:
    with open_zip(path) as archive:
        reader = _ArchiveReader(archive, path, limits, used, read_member)
        names = reader.data_members()
        if options.layer is None:
            return _first_with_points(reader, names, options)
        return _named_member(reader, names, options.layer, options)


def _named_member(reader: "_ArchiveReader", names: list[str], wanted: str, options: FileOptions) -> Frame:
    """`wanted` is a member's path, name or name without extension; `member/layer`; or a layer of the only member."""
    name = _match_member(names, wanted)
    holder = next((one for one in names if wanted.startswith(f"{one}/")), names[0] if len(names) == 1 else None)
    # In places.gpkg, `places` is more likely a layer than the member.
    if holder and wanted != holder and not holder.lower().endswith(".shp"):
        try:
            frame = reader.read(holder, replace(options, layer=wanted.removeprefix(f"{holder}/")))
            if frame.layer is not None:
                return frame
        except InvalidInputError:
            if name is None:
                raise
    name = name or find_layer(names, wanted, "member")
    return note_choice(reader.read(name, replace(options, layer=None)), name, [])


def _match_member(names: list[str], wanted: str) -> str | None:
    for forms in names, [PurePosixPath(name).name for name in names], [PurePosixPath(name).stem for name in names]:
        if (found := match_layer(forms, wanted)) is not None:
            return names[forms.index(found)]
    return None


def _first_with_points(reader: "_ArchiveReader", names: list[str], options: FileOptions) -> Frame:
    """If none has points, the first that has rows, for which `columns` may say where they are."""
    fallback: tuple[str, Frame] | None = None
    failures: dict[str, InvalidInputError] = {}
    for index, name in enumerate(names):
        try:
            frame = reader.read(name, options)
        except InvalidInputError as error:
            failures[name] = error
            continue
        if has_columns(frame, options.columns) if options.columns else has_points(frame, options.shapes == "center"):
            return note_choice(frame, name, [*failures, *names[index + 1 :]], "member")
        if fallback is None or (frame.row_count and not fallback[1].row_count):
            fallback = name, frame
    reasons = [f"The zip archive holds {quoted(name)}. {error}" for name, error in failures.items()][:1]
    if fallback is None or (reasons and not fallback[1].row_count):
        raise InvalidInputError(reasons[0])
    fallback[1].notes += reasons
    return note_choice(fallback[1], fallback[0], [name for name in names if name != fallback[0]], "member")


class _ArchiveReader:
    def __init__(
        self,
        archive: ZipFile,
        path: Path,
        limits: UploadLimits,
        used: Unpacking,
        read_member: Callable[[Path, FileOptions], Frame],
    ) -> None:
        self._archive, self._path, self._limits, self._used, self._read = archive, path, limits, used, read_member
        self._members = {one.filename.replace("\\", "/"): one for one in archive.infolist() if one.file_size}
        self._by_lower_name = {name.lower(): member for name, member in self._members.items()}

    def data_members(self) -> list[str]:
        """In the archive's order, but with .txt files last, as they are often prose."""
        if any(name.endswith(".gdbtable") for name in self._by_lower_name):
            raise unsupported("a zipped Esri file geodatabase")
        names = [name for name in self._members if not _NOT_DATA.search(name)]
        if not names:
            raise InvalidInputError(
                f"The file is a zip archive of {listed(self._archive.namelist(), most=5)}, "
                f"with no data that can be read. Send {SUPPORTED_FORMATS}."
            )
        return sorted(names, key=lambda name: name.lower().endswith(".txt"))

    def read(self, name: str, options: FileOptions) -> Frame:
        self._used.members += 1
        if self._used.members > _MAX_MEMBERS_TRIED:
            raise TooLargeError(
                f"The zip archive is past the limit of {_MAX_MEMBERS_TRIED} members that are searched for points. "
                "Set layer to the member to read."
            )
        folder = new_folder(self._path)
        if name.lower().endswith(".shp"):
            for suffix in SHAPEFILE_PARTS:
                if part := self._by_lower_name.get(name.lower().removesuffix(".shp") + suffix):
                    self._unpack(part, folder / f"layer{suffix}")
            return read_shapefile(folder / "layer.shp", options, self._limits)
        packed = self._unpack(self._members[name], folder / "member")
        path = decompress(packed, self._limits)
        if path != packed:
            self._count(path.stat().st_size)
        return self._read(path, options)

    def _count(self, size: int) -> None:
        self._used.bytes += size
        self._limits.check_bytes(self._used.bytes)

    def _unpack(self, member: ZipInfo, target: Path) -> Path:
        if member.flag_bits & _ENCRYPTED:
            raise InvalidInputError("It is password-protected. Zip it without a password.")
        # zipfile stops at the declared size, but inflates a block of bzip2 or LZMA whole before it checks.
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise InvalidInputError("It is compressed by a method other than Deflate. Zip it again, or use gzip.")
        self._count(member.file_size)
        try:
            with self._archive.open(member) as source, target.open("wb") as output:
                shutil.copyfileobj(source, output, 1 << 20)
        except (BadZipFile, EOFError, zlib.error, NotImplementedError, ValueError, OverflowError, OSError) as error:
            if isinstance(error, OSError) and is_disk_full(error):
                raise
            raise damaged("The zip archive") from None
        return target
