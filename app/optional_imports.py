"""Our libraries import some packages wherever they are installed, for features that we never use.

That can take longer than the work itself, so our own processes make those packages seem not to be installed.
A package that is imported already stays.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# numba imports cffi, scipy and yaml, pyarrow and pyogrio import pandas, and httpx and structlog import rich.
_UNUSED = frozenset({"cffi", "pandas", "rich", "scipy", "yaml"})
_blocked: set[str] = set()


class _Blocker:
    """A finder, because pyarrow's compiled modules take a None in `sys.modules` for the package itself."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name in _blocked:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def block_optional_imports(also: Iterable[str] = ()) -> None:
    """For the rest of this process's life."""
    if _Blocker not in sys.meta_path:
        sys.meta_path.insert(0, _Blocker)
    _blocked.update(_UNUSED, also)


def allow_import(package: str) -> None:
    _blocked.discard(package)


@contextmanager
def without_optional_imports(keep: str = "") -> Iterator[None]:
    """Blocks them, apart from `keep`, for a while."""
    added = _UNUSED - _blocked
    block_optional_imports()
    _blocked.difference_update(added & {keep})
    try:
        yield
    finally:
        _blocked.difference_update(added)
