"""A cap on the memory of child processes: a control group where one can be made, which counts the page cache too."""

import os
import re
import resource
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")


class Cap:
    """`peak` is the most anonymous memory that a child had, which unlike the page cache cannot be given back."""

    def __init__(self, limit, group):
        self.limit, self.group, self.peak = limit, group, 0
        self.kind = "a cgroup, which counts the page cache" if group else "RLIMIT_DATA, which leaves out the page cache"
        # A process finds the limit of its group by itself.
        self.variables = {} if group else {"NEARFAR_MEMORY_BYTES": limit // 2}

    def apply(self, process):
        """Call it straight after the start, before the process has loaded anything."""
        if self.group:
            (self.group / "cgroup.procs").write_text(str(process.pid))
        else:
            resource.prlimit(process.pid, resource.RLIMIT_DATA, (self.limit, self.limit))
        threading.Thread(target=self._watch, args=[process], daemon=True).start()

    def _watch(self, process):
        with suppress(OSError, TypeError):  # The process has ended.
            while not threading.Event().wait(0.02):
                status = Path(f"/proc/{process.pid}/status").read_text()
                self.peak = max(self.peak, 1024 * int(re.search(r"RssAnon:\s*(\d+)", status)[1]))


@contextmanager
def memory_cap(limit):
    group = _new_group(limit)
    try:
        yield Cap(limit, group)
    finally:
        if group:
            group.rmdir()


def drop_from_page_cache(folder):
    """Or a child would read, free of charge, pages that were charged to another group."""
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _new_group(limit):
    """Below this process's own group, whose limits therefore still hold."""
    own = dict(re.findall(r"(?m)^\d+:([^:]*):/(.*)$", Path("/proc/self/cgroup").read_text()))
    if "memory" in own:
        parent, limits = _GROUPS / "memory" / own["memory"], {"memory.limit_in_bytes": limit, "memory.swappiness": 0}
    else:
        parent, limits = _GROUPS / own.get("", ""), {"memory.max": limit, "memory.swap.max": 0}
    group = parent / f"nearfar-benchmark-{os.getpid()}"
    try:
        group.mkdir()
        for name, value in limits.items():
            with (group / name).open("r+") as file:
                file.write(str(value))
    except OSError:
        with suppress(OSError):
            group.rmdir()
        return None
    return group
