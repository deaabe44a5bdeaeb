"""Turns files, JSON lists and edits into checked tables of points, and tables back into files."""

from app.ingest.demo import demo_table
from app.ingest.edits import apply_edit
from app.ingest.export import write_parquet
from app.ingest.files import read_file
from app.ingest.lists import IdList, Lists
from app.ingest.options import FileOptions, Upload, UploadLimits

__all__ = [
    "FileOptions",
    "IdList",
    "Lists",
    "Upload",
    "UploadLimits",
    "apply_edit",
    "demo_table",
    "read_file",
    "write_parquet",
]
