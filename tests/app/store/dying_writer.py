"""Kills a write at each of its steps in turn: python -m tests.app.store.dying_writer DATA OUT LIMIT STRIDE OPERATION…

Each run works on its own copy of DATA, left in OUT under the number of its step. The last one is not killed
until its write has been acknowledged. LIMIT is the most points in a shard, and only every STRIDE-th step is tried.
"""

import itertools
import os
import shutil
import signal
import sys
from contextlib import closing
from pathlib import Path

from nearfar import MemoryBudget
from nearfar.app.optional_imports import block_optional_imports
from nearfar.app.store import Catalog
from tests.app.store.support import adding, make_table

OPERATIONS = {
    "create": lambda catalog: catalog.put("fresh", make_table(1)),
    "edit": lambda catalog: catalog.edit("places", [adding("new"), adding("next")]),
    "delete": lambda catalog: catalog.delete("places"),
}


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def mark(path):
    os.close(os.open(path, os.O_CREAT))


def die_at_change(number, copy):
    """Let that many changes to the file system happen, and die before the next.

    Threads make some of them, so the number of the pointer's switch varies. A mark tells whether it came.
    """
    changes = itertools.count()

    def count(event, arguments):
        writes = event == "open" and "w" in (arguments[1] or "")
        changing = writes or event in ("os.mkdir", "os.rename", "os.remove", "os.rmdir", "fsync")
        if changing and "locks" not in Path(str(arguments[0])).parts[-2:] and next(changes) == number:
            die()
        if event == "os.rename" and Path(arguments[1]).parent.name == "current":
            mark(copy / "switched")

    os.fsync = lambda descriptor: count("fsync", [descriptor])  # A kill loses nothing that the kernel has.
    sys.addaudithook(count)


def main(data, out, limit, stride, *operations):
    block_optional_imports()  # A smaller process is quicker to fork.
    for operation in operations:
        # One whole run loads the kernels and fills the caches that every fork needs.
        copy = shutil.copytree(data, Path(out, "whole", operation))
        with closing(Catalog(copy, memory=MemoryBudget(), shard_points=int(limit))) as catalog:
            OPERATIONS[operation](catalog)
        for step in itertools.count(step=int(stride)):
            copy = shutil.copytree(data, Path(out, operation, f"{step:03}"))
            if os.fork() == 0:
                catalog = Catalog(copy, memory=MemoryBudget(), shard_points=int(limit))
                die_at_change(step, copy)
                OPERATIONS[operation](catalog)
                mark(copy / "acknowledged")
                die()
            assert os.waitstatus_to_exitcode(os.wait()[1]) == -signal.SIGKILL
            if (copy / "acknowledged").exists():
                break


if __name__ == "__main__":
    main(*sys.argv[1:])
