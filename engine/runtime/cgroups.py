"""A container's limits on CPU and memory, read from Linux's control groups (cgroups), v1 or v2.

Groups nest, and every group above a process's own limits it too. Whatever is missing or unreadable sets no limit.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PROCESS = Path("/proc/self")

# Lines of /proc/self/cgroup and /proc/self/mountinfo. In v2, a membership lists no controllers.
_MEMBERSHIP = re.compile(r"^\d+:(?P<controllers>[^:\n]*):(?P<group>/.*)$", re.MULTILINE)
_MOUNT = re.compile(
    r"^\d+ \d+ \S+ (?P<root>\S+) (?P<at>\S+) .* - (?P<type>cgroup2?) \S* (?P<options>\S+)$", re.MULTILINE
)

# For v2 and v1: the file with the limit, the file with the use, and the prefix of the totals in `memory.stat`.
_MEMORY_FILES = ("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


class MemoryLimit(NamedTuple):
    """One group's bytes. The page cache counts as available, since the kernel reclaims it before it kills."""

    total: int
    available: int


def cpu_quota() -> float:
    """The cores' worth of CPU time that this process may use, or infinity."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        text = _read(group / "cpu.max") or f"{_read(group / 'cpu.cfs_quota_us')} {_read(group / 'cpu.cfs_period_us')}"
        with suppress(ValueError):  # No quota is "max" in v2, and -1 in v1.
            quota, period = map(int, text.split())
            if quota > 0 and period > 0:
                quotas.append(quota / period)
    return min(quotas)


def memory_limits() -> Iterator[MemoryLimit]:
    """The limit of each group that has one, with what is left of it now."""
    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            with suppress(ValueError):
                limit, used = int(_read(group / limit_file)), int(_read(group / use_file) or 0)
                stat = {name: int(size) for name, size in re.findall(r"(\w+) (\d+)", _read(group / "memory.stat"))}
                # v1 also reports the limits of groups that are above the mount, and so cannot be read.
                limit = min(limit, stat.get("hierarchical_memory_limit", limit))
                cached = stat.get(f"{prefix}active_file", 0) + stat.get(f"{prefix}inactive_file", 0)
                yield MemoryLimit(limit, max(0, min(limit, limit - used + cached)))


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, as far up as they are mounted."""
    own_groups = {
        name: PurePosixPath(line["group"])
        for line in _MEMBERSHIP.finditer(_read(_PROCESS / "cgroup"))
        for name in line["controllers"].split(",")
    }
    for mount in _MOUNT.finditer(_read(_PROCESS / "mountinfo")):
        if mount["type"] == "cgroup" and controller not in mount["options"].split(","):
            continue
        own = own_groups.get(controller if mount["type"] == "cgroup" else "")
        root, top = _unescaped(mount["root"]), Path(_unescaped(mount["at"]))
        yield top
        if own and own.is_relative_to(root) and ".." not in (steps := own.relative_to(root).parts):
            yield from (top.joinpath(*steps[: depth + 1]) for depth in range(len(steps)))


def _unescaped(path: str) -> str:
    """mountinfo writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
