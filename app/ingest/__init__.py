"""Converts uploaded files and JSON request bodies into validated tables of points."""

from nearfar.app.ingest.formats.request_lists import IdList, Lists
from nearfar.app.ingest.limits import UploadLimits
from nearfar.app.ingest.options import FileOptions
from nearfar.app.ingest.read_upload import read_file
from nearfar.app.ingest.table.build_table import Upload

__all__ = ["FileOptions", "IdList", "Lists", "Upload", "UploadLimits", "read_file"]
