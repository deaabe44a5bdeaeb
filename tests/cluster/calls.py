"""Functions for the tests to run on shards. An actor imports them from here, since a call names its function."""

import os
import time

from nearfar import SearchCancelledError
from nearfar.app.cluster import actor


def pid(shard, budget):
    return os.getpid()


def echo(shard, budget, value):
    return value


def fail(shard, budget, error):
    raise error


def until_cancelled(shard, budget, folder, building=False):
    (folder / f"started-{os.getpid()}").touch()
    while not budget.cancelled:
        time.sleep(0.01)
    (folder / f"stopped-{os.getpid()}").touch()
    raise SearchCancelledError(building=building)


def sleep(shard, budget, seconds):
    time.sleep(seconds)
    return seconds


def die(shard, budget, log, times):
    """Kills its actor the first so many `times`."""
    with log.open("a") as file:
        file.write("x")
    if len(log.read_text()) <= times:
        os._exit(1)
    return "survived"


def retire_after(shard, budget, seconds):
    actor._RETIRE_SECONDS = seconds


def write(shard, budget, name, shard_id, rows, origin):
    return shard.host.write(name, shard_id, shard.table.take(rows), origin, ())
