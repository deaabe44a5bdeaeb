"""What an import needs of the place where its steps run."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

import pyarrow as pa

from nearfar.app.importer.chunks import Chunk
from nearfar.app.importer.parquet_input import Span
from nearfar.app.importer.steps import OpenHost
from nearfar.app.store.drafts import Draft

T = TypeVar("T")


class Runner(Protocol):
    """Results reach `collect` one at a time, in any order. A step's error ends the call, and is raised as it is."""

    @property
    def scratch(self) -> Path | None:
        """For a step's temporary files. None is the temporary folder of whichever machine runs the step."""

    def scatter(
        self, step: Callable[[Span], Iterator[Chunk | T]], spans: Sequence[Span], collect: Callable[[T], None]
    ) -> None:
        """Run `step` on each span. The chunks that it yields are kept, in place of any earlier ones."""

    def gather(
        self, step: Callable[[int, Sequence[pa.Buffer]], T], bins: range, collect: Callable[[T], None], peak_bytes: int
    ) -> None:
        """Run `step` on the chunks of each bin that has any, and use them up. One call takes about `peak_bytes`."""

    def host_for(self, draft: Draft) -> OpenHost:
        """How a step gets the host that writes this draft's shards."""
