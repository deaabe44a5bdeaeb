"""A dataset's pointer: the one small file that changes, and says which version is current."""

import re
import secrets
from collections.abc import Collection, Iterable
from typing import Literal

from pydantic import Field

from nearfar.app.store.files import DamagedError, Document, NewerFormatError

ETAG = re.compile(r"[0-9]+-[0-9a-f]{24}")
# One write may store this many edits, each with a version of its own.
MAX_EDITS_PER_WRITE = 32
_HISTORY_LENGTH = 8 * MAX_EDITS_PER_WRITE


class Pointer(Document, frozen=True):
    """The outcome of the latest write.

    A delete leaves an `absent` pointer behind, so that version numbers go on growing. `damaged` and
    `newer` stand for files that cannot be read, and are never stored.
    """

    state: Literal["present", "absent", "damaged", "newer"]
    version: int = 0
    etag: str = Field(default="", pattern=f"^({ETAG.pattern})?$")
    # The ETags before this one, so that a writer who never got an answer can tell whether it won.
    earlier: tuple[str, ...] = ()
    # Versions that had lost their pointer when the name was used again. Each may be an only copy, and is kept.
    orphans: tuple[str, ...] = ()
    # The object store's own tag for this file, on which the next write is conditional.
    revision: str | None = Field(default=None, exclude=True)

    @staticmethod
    def parse(content: bytes | None) -> "Pointer":
        if content is None:
            return Pointer(state="absent")
        try:
            return Pointer.decode(content)
        except DamagedError:
            return Pointer(state="damaged")
        except NewerFormatError:
            return Pointer(state="newer")

    @staticmethod
    def damaged(stored_etags: Iterable[str]) -> "Pointer":
        """A substitute for a damaged pointer, with the highest version number that is stored."""
        return Pointer(state="damaged", version=max(map(version_of, stored_etags), default=0))

    @property
    def is_readable(self) -> bool:
        return self.state in ("present", "absent")

    def successor(self, state: Literal["present", "absent"]) -> "Pointer":
        version = self.version + 1
        earlier = (self.etag, *self.earlier)[:_HISTORY_LENGTH] if self.etag else ()
        etag = f"{version}-{secrets.token_hex(12)}"
        return Pointer(state=state, version=version, etag=etag, earlier=earlier, orphans=self.orphans)

    def deleted(self, stored_etags: Collection[str]) -> "Pointer":
        """The successor that records a delete.

        It passes the number of any upload that was to store several edits and never became current. No later write
        might reach that number, and the upload would keep the dataset's points for ever.
        """
        numbers = [version_of(etag) for etag in stored_etags if self.etag in stored_etags and etag not in self.orphans]
        pointer = self.successor("absent")
        while any(pointer.version < number <= self.version + MAX_EDITS_PER_WRITE for number in numbers):
            pointer = pointer.successor("absent")
        return pointer

    def with_orphans(self, stored_etags: Iterable[str]) -> "Pointer":
        """Record the stored versions that this `absent` pointer does not account for."""
        orphans = sorted(etag for etag in stored_etags if not self.supersedes(etag))
        return self.model_copy(update={"orphans": tuple(orphans)})

    def supersedes(self, etag: str) -> bool:
        """Whether that version was replaced, deleted or beaten in a race. A missing pointer supersedes nothing."""
        reached = self.is_readable and version_of(etag) <= self.version
        return reached and etag != self.etag and etag not in self.orphans

    def etag_at(self, version: int) -> str | None:
        """Which write became that version, if it is in this pointer's history."""
        return next((etag for etag in (self.etag, *self.earlier) if etag.startswith(f"{version}-")), None)


def version_of(etag: str) -> int:
    return int(etag.partition("-")[0])
