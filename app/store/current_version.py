"""Follow a dataset's pointer to its current version, or say why that cannot be read."""

from collections.abc import Callable
from typing import TypeVar

from nearfar.app.dataset_names import NAME
from nearfar.app.errors import NotFoundError, UnreadableDatasetError
from nearfar.app.store.backend import Backend
from nearfar.app.store.files import FORMAT, DamagedError, NewerFormatError, reporting_disk_errors
from nearfar.app.store.folder import PointerFile

T = TypeVar("T")


def find_pointer(backend: Backend, name: str) -> PointerFile:
    if not NAME.fullmatch(name):
        raise not_found_error(name)
    file = backend.folder.read_pointer(name)
    # Another replica may have created it since the last poll.
    if file.pointer.state == "absent" and backend.latest(name).state != "absent":
        file = backend.folder.read_pointer(name)
    if file.pointer.state == "absent":
        raise not_found_error(name)
    return file


def read_current(backend: Backend, name: str, reader: Callable[[str, PointerFile], T]) -> T:
    """Read the current version, starting again if a write removes it meanwhile."""
    with reporting_disk_errors():
        while True:
            file = find_pointer(backend, name)
            if file.pointer.state == "newer":
                raise newer_format_error(name)
            if file.pointer.state == "damaged":
                raise damaged_error(name, "its pointer is not readable")
            try:
                return reader(name, file)
            except NewerFormatError:
                raise newer_format_error(name) from None
            except DamagedError as error:
                backend.folder.check_present()
                if backend.latest(name).etag == file.pointer.etag:
                    raise damaged_error(name, str(error)) from error


def not_found_error(name: str) -> NotFoundError:
    return NotFoundError(f"There is no dataset {name!r}. GET /v1/datasets lists those that exist.")


def damaged_error(name: str, reason: str) -> UnreadableDatasetError:
    return UnreadableDatasetError(
        f"Dataset {name!r} is damaged: {reason}. Restore it from a backup, upload it again, or delete it."
    )


def newer_format_error(name: str) -> UnreadableDatasetError:
    return UnreadableDatasetError(
        f"Dataset {name!r} was written by a newer release of nearfar, and this one reads storage format "
        f"{FORMAT} at most. It was left untouched. Upgrade nearfar to use it."
    )
