"""Runs a task of `child/` in a process of its own, under caps on memory and time."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from nearfar.app.errors import InvalidInputError, TooLargeError, is_disk_full
from nearfar.app.ingest import child
from nearfar.app.ingest.limits import UploadLimits

# The caps: a base, plus an amount proportional to the input.
_BASE_MEMORY = 384 << 20
_BASE_SECONDS = 60
_BYTES_PER_SECOND = 1 << 20
# The child gets no keys, proxies or GDAL options: only what Python needs to find its libraries.
_INHERITED = re.compile(r"PYTHON.*|(DY)?LD_.*|LC_.*|LANG|PATH|HOME|SYSTEMROOT|(GDAL|PROJ)_DATA")
# Thread pools and allocators reserve address space for each core, which would count against the cap.
_SETTINGS = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "MALLOC_ARENA_MAX": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
_OUT_OF_MEMORY = re.compile(rb"(?i)memory allocation|Cell limit|bad_alloc|out of memory|cannot allocate")


def new_folder(beside: Path) -> Path:
    """An empty folder among the upload's temporary files."""
    return Path(tempfile.mkdtemp(dir=beside.parent))


def place(path: Path, target: Path) -> Path:
    """Puts a file into a task's folder, without a copy where the file system has hard links."""
    try:
        target.hardlink_to(path)
    except OSError:
        shutil.copyfile(path, target)
    return target


def run_in_child(
    task: str,
    folder: Path,
    arguments: dict[str, Any],
    limits: UploadLimits,
    *,
    size: int,
    memory_per_byte: int,
    subject: str,
    advice: str = "Leave out rows or columns, or raise NEARFAR_MAX_UPLOAD_BYTES.",
) -> Any:
    """The task's result. It can read and write only `folder`, whose input takes `size` bytes uncompressed.

    `subject` names the input in errors, and `advice` says what to do if it is too large.
    """
    memory = _BASE_MEMORY + min(memory_per_byte * size, limits.max_bytes)
    inherited = {name: value for name, value in os.environ.items() if _INHERITED.fullmatch(name)}
    if search_path := inherited.get("PYTHONPATH"):  # A relative entry would point into the upload's folder.
        inherited["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, search_path.split(os.pathsep)))
    too_large = TooLargeError(f"{subject} is past the limit for an upload once it is read. {advice}")
    try:
        process = subprocess.run(
            [sys.executable, "-P", str(Path(child.__file__).with_name("__main__.py")), task, str(memory)],
            input=json.dumps(arguments).encode(),
            capture_output=True,
            cwd=folder,
            env=inherited | _SETTINGS | {"TMPDIR": "."},
            timeout=_BASE_SECONDS + size / _BYTES_PER_SECOND,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise too_large from None
    if not process.returncode:
        return json.loads(process.stdout)
    if process.returncode == child.REFUSED:
        raise InvalidInputError(json.loads(process.stdout))
    if process.returncode == child.OS_ERROR and is_disk_full(error := OSError(int(process.stdout), task)):
        raise error
    if process.returncode == child.TOO_LARGE or _OUT_OF_MEMORY.search(process.stderr):
        raise too_large
    raise damaged(subject)


def damaged(subject: str) -> InvalidInputError:
    return InvalidInputError(f"{subject} is damaged or cut short. Save it again, and send all of it.")
