"""What can go wrong for a user. A message names the cause, and what to do about it."""

import errno
from typing import TypedDict


class ServiceError(Exception):
    """The base of every error whose message is meant for the user."""


class InvalidInputError(ServiceError):
    """The request was read, and cannot be carried out as it stands."""


class TablePreview(TypedDict):
    """The column names of a file, and its first rows as text."""

    columns: list[str]
    rows: list[list[str]]


class ColumnsError(InvalidInputError):
    """A file was read as a table, and another choice of columns may succeed."""

    table: TablePreview | None = None


class TooLargeError(ServiceError):
    """The request exceeds a size limit."""


class NotFoundError(ServiceError):
    """There is no dataset of that name."""


class StaleVersionError(ServiceError):
    """`If-Match` names a version that is not the current one."""


class UnreadableDatasetError(ServiceError):
    """A stored dataset is damaged, or was written by a newer release."""


class StorageFullError(ServiceError):
    """There was no room for a write. The old version stands."""


class UnavailableError(ServiceError):
    """The request may well succeed if it is sent again a little later."""


class RouterError(ServiceError):
    """The router of a travel mode gave an answer that cannot be used."""


class TimeLimitError(ServiceError):
    """A search was stopped at the time limit, and would be again."""


class UnauthorizedError(ServiceError):
    """The request has no key, or a wrong one."""


class ForbiddenError(ServiceError):
    """The request's key, or the host that it names, does not allow it."""


def is_disk_full(error: OSError) -> bool:
    """Whether a write failed for lack of space: a full disk, a quota, or a limit on file size."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
