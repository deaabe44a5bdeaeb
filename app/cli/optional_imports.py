"""Our libraries import some packages wherever they are installed, for features that a command never uses."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

_UNUSED = ("cffi", "pandas", "rich", "scipy", "yaml")


class _Refuser:
    """A finder, because pyarrow's compiled modules take a None in `sys.modules` for the package itself."""

    def __init__(self, packages: set[str]) -> None:
        self._packages = packages

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in self._packages:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


@contextmanager
def without_optional_imports(keep: str = "") -> Iterator[None]:
    """Those packages, apart from `keep`, seem not to be installed, unless they are imported already."""
    sys.meta_path.insert(0, refuser := _Refuser({*_UNUSED} - {keep}))
    try:
        yield
    finally:
        sys.meta_path.remove(refuser)
