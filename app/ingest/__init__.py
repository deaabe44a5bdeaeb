"""Turn uploaded files and JSON lists into checked tables of points."""

from nearfar.app.ingest.formats.request_lists import IdList, Lists
from nearfar.app.ingest.options import FileOptions, Upload, UploadLimits
from nearfar.app.ingest.read_upload import read_file

__all__ = ["FileOptions", "IdList", "Lists", "Upload", "UploadLimits", "read_file"]
