import re
import time
from pathlib import Path

import ray

from nearfar.app.store.files import SMALL_FILE_BYTES


def mappable(points):
    """An upload whose shards, of 20 points or more, have a file that is large enough to be mapped."""
    return {"points": points.tolist(), "properties": [{"text": "x" * (SMALL_FILE_BYTES // 20)}] * len(points)}


def eventually(holds, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := holds()):
        assert time.monotonic() < deadline, "It never came true."
        time.sleep(0.05)
    return found


def mapped_shards(pid, name):
    """The ids of the dataset's shards that have a file mapped in the process, removed files included."""
    return set(re.findall(rf"/versions/{name}/shards/([^/]+)/", Path(f"/proc/{pid}/maps").read_text()))


def end_actors():
    """They would outlive their servers by minutes."""
    for name in ray.util.list_named_actors():
        if name.startswith("shards-"):
            ray.kill(ray.get_actor(name))
