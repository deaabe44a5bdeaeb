"""Keep compiled kernels on disk, so that only the first start pays for compiling.

numba's own cache misses edits to helpers in other files, needs a writable folder even to read, and lets
racing processes mix up its numbered entries. Here an entry is one file, named by a hash of everything that
it depends on: the sources that the kernel's module imports, the argument types, the compiler and the CPU.

NEARFAR_KERNEL_CACHE lists folders as PATH does. All are read, and the first writable one is written.
Entries are machine code, so the folders must be as trusted as the program itself.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (nearfar\.engine[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DIGEST_BYTES = hashlib.sha256().digest_size

# By symbol, what loads each of `jit.external`'s functions. Code that names one cannot be loaded before it.
EXTERNALS: dict[str, Callable[[], object]] = {}


def _folders() -> list[Path]:
    listed = os.environ.get("NEARFAR_KERNEL_CACHE", "").split(os.pathsep)
    return [Path(name) for name in listed if name] or [platformdirs.user_cache_path("nearfar") / "kernels"]


@cache
def _source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8") if path.is_file() else ""


@cache
def _sources_hash(module: str) -> str:
    """Hash a module together with every engine module that it imports, however indirectly."""
    reached, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            for package, names in _IMPORT.findall(_source(name)):
                waiting += [package, *(f"{package}.{inner}" for inner in re.findall(r"\w+", names))]
    return hashlib.sha256("".join(map(_source, sorted(reached))).encode()).hexdigest()


class KernelCache(NullCache):  # type: ignore[misc]
    """One function's compiled forms, behind the interface that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__name__

    def _file_name(self, signature: object, codegen: Any) -> str:
        compiler = (sys.version_info[:2], numba.__version__, numba.config.BOUNDSCHECK, codegen.magic_tuple())
        key = hashlib.sha256(repr((_sources_hash(self._module), signature, compiler)).encode())
        return f"{self._module}.{self._name}.{key.hexdigest()[:24]}"

    def load_overload(self, signature: object, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if hashlib.sha256(payload).digest() == digest:
                    for symbol, load in EXTERNALS.items():
                        if symbol.encode() in payload:
                            load()
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        if result.library.has_dynamic_globals:
            raise TypeError(f"{self._name} holds an address of this process, so it cannot be cached")
        name, payload = self._file_name(signature, result.codegen), dumps(result._reduce())
        for folder in _folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryDirectory(dir=folder) as temporary:
                    draft = Path(temporary, name)
                    draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                    draft.replace(folder / name)
                return
