"""Confines the child process: caps its memory and, where Linux has Landlock, its access to files and to TCP."""

import ctypes
import os
import struct
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

# From linux/landlock.h and linux/prctl.h. These system calls have the same numbers on x86, ARM, POWER and RISC-V.
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_ASK_VERSION, _PATH_BENEATH, _SET_NO_NEW_PRIVS = 1, 1, 38
_ALL_FILE_ACCESS, _READ_ACCESS, _ALL_TCP_ACCESS = (1 << 13) - 1, 0b1100, 0b11
_FIRST_VERSION_WITH_TCP = 4
_SYSTEM_LIBRARIES = ("/lib", "/lib64", "/usr/lib", "/usr/lib64", "/usr/share")


def confine(memory: int) -> None:
    """`memory` is in addition to the address space that the loaded libraries take."""
    if sys.platform != "win32":
        import resource

        for limit, value in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, _address_space() + memory):
            with suppress(ValueError):  # A lower cap is set already, or the system has none.
                resource.setrlimit(limit, (value, value))
    if sys.platform == "linux":
        _restrict_access()


def _address_space() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def _restrict_access() -> None:
    """Leaves the current folder, and reading of installed libraries and their data."""
    libc = ctypes.CDLL(None)
    version = libc.syscall(_CREATE_RULESET, None, ctypes.c_size_t(0), _ASK_VERSION)
    handled = struct.pack("=QQ", _ALL_FILE_ACCESS, _ALL_TCP_ACCESS if version >= _FIRST_VERSION_WITH_TCP else 0)
    ruleset = libc.syscall(_CREATE_RULESET, handled, ctypes.c_size_t(len(handled)), 0)
    if ruleset < 0:
        return
    for folder, access in [(".", _ALL_FILE_ACCESS), *((folder, _READ_ACCESS) for folder in _library_folders())]:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            libc.syscall(_ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", access, descriptor), 0)
            os.close(descriptor)
    libc.prctl(_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    libc.syscall(_RESTRICT_SELF, ruleset, 0)
    os.close(ruleset)


def _library_folders() -> set[str]:
    packages = [module for name, module in sys.modules.items() if "." not in name]
    return {
        *_SYSTEM_LIBRARIES,
        *(f"{prefix}/{name}" for prefix in (sys.prefix, sys.base_prefix) for name in ("lib", "share")),
        sysconfig.get_path("stdlib"),
        *(folder for package in packages for folder in getattr(package, "__path__", ())),
        *(os.environ.get(name, "") for name in ("GDAL_DATA", "PROJ_DATA")),
    }
