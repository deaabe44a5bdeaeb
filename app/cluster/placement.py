"""The actors that host one store's shards, and which of them has each shard.

Every node that Ray lists as alive has an actor for each few of its CPUs. A shard goes to one of them by rendezvous
hashing on its dataset's name and its number. So all servers agree without a word to each other, an edited shard stays
where it is, and a node that joins or dies moves only its own share.
"""

import math
import os
import signal
import threading
from collections import Counter
from collections.abc import Callable
from functools import lru_cache, partial
from time import monotonic
from typing import Any, NamedTuple

import ray
import xxhash
from ray.exceptions import GetTimeoutError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from nearfar.app.cluster.actor import CONTROL, THREADS, ShardActor, Store, code_checksum
from nearfar.app.errors import UnavailableError
from nearfar.app.logs import log
from nearfar.app.store.files import checksum
from nearfar.app.store.periodic_task import PeriodicTask
from nearfar.app.store.version import shard_number

_PING_SECONDS = 1.0
# Kernels release the GIL, but the Python round them does not, so one process cannot keep a large node busy.
_CPUS_PER_ACTOR = 4
_FAILED_START_SECONDS = 10.0

# It reserves no CPU, which leaves them all to imports. A dead actor is replaced by the next server that looks for it.
_RemoteActor: Any = ray.remote(num_cpus=0, concurrency_groups={CONTROL: 2})(ShardActor)  # type: ignore[call-overload]


class Slot(NamedTuple):
    """The place of one of a node's `actors`. `key` stays the same when the node is restarted, and its id does not."""

    node_id: str
    number: int
    actors: int
    key: str


class Actor:
    """A server's view of one actor. Only `ping` waits for the head node, so requests never do."""

    def __init__(self, name: str, slot: Slot, store: Store) -> None:
        self.name, self.slot, self._store = name, slot, store
        self.heard_at = -math.inf
        self._handle: Any = None
        self._ping: Any = None
        self._is_up = False
        self._failed_to_start_at = -math.inf
        self._lock = threading.Lock()

    def ping(self) -> None:
        """Start the actor unless it exists, and ask whether it is up, unless that question is still open."""
        self._read_ping()
        if self._ping is None and not self._failed_to_start():
            handle = self._handle or _RemoteActor.options(
                name=self.name,
                lifetime="detached",
                get_if_exists=True,
                max_concurrency=THREADS,
                scheduling_strategy=NodeAffinitySchedulingStrategy(self.slot.node_id, soft=False),
            ).remote(self._store, code_checksum(), self.slot.actors)
            with self._lock:
                self._handle, self._ping = handle, handle.ping.remote()

    def handle(self) -> Any:
        """None unless it is up. Raises `UnavailableError` if there is no use in waiting for that."""
        if not self._is_up:
            self._read_ping()
            if self._failed_to_start():
                raise UnavailableError("A node of the Ray cluster cannot host shards. The server's log has the cause.")
        with self._lock:
            return self._handle if self._is_up else None

    def lost(self, handle: Any, error: RayError) -> None:
        """A call through `handle` failed, so the actor counts as down until it answers a later ping."""
        error.__traceback__ = None  # Ray's frames refer to the error, and that cycle would keep the dataset open.
        with self._lock:
            if handle is self._handle:
                self._drop(error)

    def _read_ping(self) -> None:
        with self._lock:
            if self._ping is None:
                return
            try:
                ray.get(self._ping, timeout=0)
            except GetTimeoutError:
                return
            except RayError as error:
                self._drop(error.with_traceback(None))
                return
            if not self._is_up:
                log.info("actor ready", actor=self.name)
            self._ping, self._is_up, self.heard_at = None, True, monotonic()

    def _drop(self, error: RayError) -> None:
        if getattr(error, "actor_init_failed", False):
            self._failed_to_start_at = monotonic()
            log.error("actor could not start", actor=self.name, node=self.slot.key, reason=str(error))
        elif self._is_up:
            log.warning("actor lost", actor=self.name, node=self.slot.key, reason=str(error))
        self._handle, self._ping, self._is_up = None, None, False

    def _failed_to_start(self) -> bool:
        return monotonic() < self._failed_to_start_at + _FAILED_START_SECONDS


class Placement:
    """`actor_of(name, shard_id)` is None while there are no actors. `store_address` identifies the store."""

    def __init__(self, store: Store, store_address: str) -> None:
        self._store, self._prefix = store, f"shards-{checksum(store_address.encode(), code_checksum().encode())}"
        self._actors: dict[str, Actor] = {}
        self._hosting: list[Actor] = []
        self.actor_of: Callable[[str, str], Actor | None] = partial(_highest, [])
        self._task: PeriodicTask | None = None
        self._is_stopping = False

    def start(self) -> None:
        self._task = PeriodicTask("follow-cluster", self._refresh, _PING_SECONDS)
        self._task.wake()

    def close(self) -> None:
        if self._task:
            self._task.stop()

    def _refresh(self) -> None:
        nodes = ray.nodes()  # type: ignore[no-untyped-call]
        self._stop_without_own_node(nodes)
        named = {f"{self._prefix}-{slot.node_id[:12]}-{slot.number}": slot for slot in slots_of(nodes)}
        self._actors = {name: self._actors.get(name) or Actor(name, slot, self._store) for name, slot in named.items()}
        actors = list(self._actors.values())
        # A node that joins later gets its share only once it is up: its first start may compile for minutes.
        hosting = [one for one in actors if one in self._hosting or one.heard_at > -math.inf] or actors
        if hosting != self._hosting:
            log.info("placing shards", actors=len(hosting), nodes=len({one.slot.node_id for one in hosting}))
            self._hosting, self.actor_of = hosting, lru_cache(1 << 16)(partial(_highest, hosting))
        for actor in actors:
            actor.ping()

    def _stop_without_own_node(self, nodes: list[dict[str, Any]]) -> None:
        """Ray would end this process without a word, at the first message that needs the node's object store."""
        own = ray.get_runtime_context().get_node_id()
        if not self._is_stopping and not any(node["Alive"] and node["NodeID"] == own for node in nodes):
            self._is_stopping = True
            log.error("stopping, since this machine's Ray node has died: start it again, and then the server")
            os.kill(os.getpid(), signal.SIGTERM)


def slots_of(nodes: list[dict[str, Any]]) -> list[Slot]:
    """`nodes` are as `ray.nodes` lists them. A node's name is its address, unless it was given another."""
    alive = sorted((node for node in nodes if node["Alive"]), key=lambda node: node["NodeID"])
    names, slots = Counter(node["NodeName"] for node in alive), list[Slot]()
    for node in alive:
        count = math.ceil(node["Resources"].get("CPU", 0) / _CPUS_PER_ACTOR)
        key = node["NodeName"] if names[node["NodeName"]] == 1 else node["NodeID"]
        slots += [Slot(node["NodeID"], number, count, key) for number in range(count)]
    return slots


def rank(slot: Slot, name: str, shard_id: str) -> int:
    return xxhash.xxh3_64_intdigest(f"{slot.key}/{slot.number}/{name}/{shard_number(shard_id)}".encode())


def _highest(actors: list[Actor], name: str, shard_id: str) -> Actor | None:
    return max(actors, key=lambda actor: rank(actor.slot, name, shard_id), default=None)
