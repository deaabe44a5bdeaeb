"""Real Ray clusters, whose nodes are processes of this machine. They start only inside tests/cluster/isolated.

with running_cluster() as cluster:
    connect(cluster.address)
"""

import os
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil

QUIET = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "off"}
NODE = {"node_ip_address": "127.0.0.1", "include_dashboard": False, "resources": {"TPU": 0}, "num_cpus": 2}
# Ray gives up on a process that is slow to start, as any may be on a busy machine.
PATIENCE = {"agent_register_timeout_ms": 300_000, "worker_register_timeout_seconds": 300}

_node_numbers = count()


def isolation_faults():
    """The ways in which Ray could reach beyond loopback from this process."""
    up = [name for name, state in psutil.net_if_stats().items() if state.isup]
    faults = [f"the interface {name} is up" for name in up if name != "lo"]
    faults += [f"{name} is not {value}" for name, value in QUIET.items() if os.environ.get(name) != value]
    config = Path.home() / "ray_bootstrap_config.yaml"
    if not config.is_file() or config.read_text().strip() != "{}":
        faults.append(f"~/{config.name} does not hold {{}}")
    return faults


def require_isolation():
    if faults := isolation_faults():
        raise RuntimeError(f"Ray's tests run only through `make test-ray`. Here {', and '.join(faults)}.")


class Cluster:
    """Token authentication is on, with the token in the scratch home folder. Drivers attach to the head node."""

    def __init__(self, **system_config):
        require_isolation()
        from ray import cluster_utils

        self._ray = cluster_utils.Cluster()
        self.head = self._start_node(_system_config=PATIENCE | system_config)
        self.address = self._ray.address

    @property
    def workers(self):
        return list(self._ray.worker_nodes)

    def add_node(self, **options):
        node = self._start_node(**options)
        self._ray.wait_for_nodes(timeout=300)
        return node

    def _start_node(self, **options):
        """It gets this process's variables, and a name and a cache folder of its own."""
        name = f"node-{next(_node_numbers)}"
        own = {"node_name": name, "env_vars": {"NEARFAR_DATA_DIR": str(Path.home() / name)}}
        return self._ray.add_node(wait=False, **NODE | own | options)

    def kill_node(self, node):
        """As a power cut would: the node's actors die with it, and nobody is told."""
        raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
        for process in [raylet, *raylet.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._ray.remove_node(node, allow_graceful=False)

    def stop(self):
        for node in [*self.workers, self._ray.head_node]:
            if node:
                self.kill_node(node)


@contextmanager
def running_cluster(nodes=2, **system_config):
    cluster = Cluster(**system_config)
    try:
        for _ in range(nodes - 1):
            cluster.add_node()
        yield cluster
    finally:
        cluster.stop()
